//! Authenticates each request, and gives its handler a service that shows only the caller's data.

use axum::extract::{FromRequestParts, Request, State};
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::Response;

use super::access::is_public;
use super::extract::items;
use super::state::Api;
use crate::jobs::{Code, Error, Prefix, Service};
use crate::store::Owner;

pub async fn guard(
    State(api): State<Api>,
    mut request: Request,
    next: Next,
) -> Result<Response, Error> {
    if !is_public(request.uri().path()) {
        let peer = request.extensions().get().cloned();
        let owner = api.access.owner(request.headers(), peer, &api.service.store).await?;
        request.extensions_mut().insert(owner);
    }
    let prefix = Prefix::forwarded(items(request.headers(), "x-forwarded-prefix"))?;
    request.extensions_mut().insert(prefix);
    // No id contains a NUL, and PostgreSQL would fail on a query that has one.
    if request.uri().path().contains("%00") {
        return Err(Code::NotFound.because("there is nothing whose id has a NUL"));
    }
    Ok(next.run(request).await)
}

/// Extracts the service, restricted to the jobs and matrices of the request's owner. This is how
/// handlers get at stored data.
impl FromRequestParts<Api> for Service {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self, Error> {
        let mut owner: Owner = parts
            .extensions
            .get()
            .cloned()
            .ok_or_else(|| Error::ours(Code::Internal, "a route is not guarded"))?;
        owner.quota = api.service.limits.quota(owner.quota);
        let prefix = parts.extensions.get().cloned().unwrap_or_default();
        Ok(Self { store: api.service.store.owned_by(owner), prefix, ..api.service.clone() })
    }
}
