//! The web applications at other origins that may call the service.

use std::time::Duration;

use axum::http::HeaderName;
use tower_http::cors::{AllowHeaders, AllowMethods, AllowOrigin, CorsLayer};
use url::Url;

const ANY: &str = "*";
const EXPOSED: [&str; 8] = [
    "accept-ranges",
    "content-disposition",
    "content-range",
    "etag",
    "location",
    "retry-after",
    "www-authenticate",
    "x-request-id",
];

#[derive(Clone)]
pub struct Origins(Vec<String>);

impl Origins {
    pub fn parse(origins: &[String]) -> Result<Self, String> {
        let as_sent = |text: &String| match Url::parse(text) {
            _ if text == ANY => Ok(text.clone()),
            Ok(url)
                if url.as_str() == url.origin().ascii_serialization() + "/"
                    && !text.contains('*') =>
            {
                Ok(url.origin().ascii_serialization())
            }
            _ => Err(format!(
                "NMF_CORS_ORIGINS: {text:?} is not an origin; write it as https://app.example.org, without a path"
            )),
        };
        origins.iter().map(as_sent).collect::<Result<_, _>>().map(Self)
    }

    pub(super) fn allow(&self, origin: &[u8]) -> bool {
        self.0.iter().any(|allowed| allowed == ANY || allowed.as_bytes() == origin)
    }

    /// Returns `None` if no origin is allowed. Credentials (cookies) are not enabled, since a page
    /// sends the API key in a header that it sets itself.
    pub(super) fn layer(&self) -> Option<CorsLayer> {
        let origins = self.clone();
        let layer = CorsLayer::new()
            .allow_origin(AllowOrigin::predicate(move |origin, _| origins.allow(origin.as_bytes())))
            .allow_methods(AllowMethods::mirror_request())
            .allow_headers(AllowHeaders::mirror_request())
            .expose_headers(EXPOSED.map(HeaderName::from_static))
            .max_age(Duration::from_secs(600));
        (!self.0.is_empty()).then_some(layer)
    }
}
