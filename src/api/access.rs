//! Who may use the service, and whose jobs they see.

use std::net::IpAddr;

use axum::http::header::{AUTHORIZATION, HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName};
use sha2::{Digest, Sha256};

use super::cors::Origins;
use crate::jobs::{Code, Error};
use crate::store::Owner;
use crate::ui;

pub(super) fn is_public(path: &str) -> bool {
    matches!(path, "/healthz" | "/readyz") || ui::serves(path)
}

pub struct Access {
    /// The hashes of the keys. Without any, whoever reaches the service may use it.
    owners: Vec<String>,
    allowed_hosts: Vec<String>,
    pub(super) origins: Origins,
}

/// Comparing hashes also keeps the time taken from saying anything about a key.
fn hashed(key: &[u8]) -> String {
    let hash = Sha256::new().chain_update("nmf-service key ").chain_update(key).finalize();
    hash[..16].iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Access {
    pub fn new(keys: &[String], allowed_hosts: Vec<String>, origins: Origins) -> Self {
        let owners = keys.iter().map(|key| hashed(key.as_bytes())).collect();
        Self { owners, allowed_hosts, origins }
    }

    pub fn has_keys(&self) -> bool {
        !self.owners.is_empty()
    }

    pub(super) fn owner(&self, headers: &HeaderMap) -> Result<Owner, Error> {
        if !self.has_keys() {
            return self.check_origin(headers).map(|()| Owner::default());
        }
        let credentials =
            headers.get(AUTHORIZATION).and_then(|value| value.as_bytes().split_at_checked(7));
        let Some((_, key)) =
            credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"bearer "))
        else {
            return Err(Code::Unauthorized
                .because("this service needs an API key; send `Authorization: Bearer <key>`"));
        };
        let owner = Some(hashed(key.trim_ascii())).filter(|owner| self.owners.contains(owner));
        owner
            .map(|id| Owner::from(&*id))
            .ok_or_else(|| Code::Unauthorized.because("this API key is not one of the service's"))
    }

    /// A foreign page gives itself away by `Origin`, or by `Host` if it has pointed its own name at
    /// this address. Such a name has a dot, unlike `localhost` or a container's.
    fn check_origin(&self, headers: &HeaderMap) -> Result<(), Error> {
        let header = |name: HeaderName| {
            headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).to_lowercase())
        };
        let name_of = |authority: &str| {
            authority
                .parse::<Authority>()
                .map(|parsed| parsed.host().to_owned())
                .unwrap_or_default()
        };
        let is_listed =
            |name: &str| self.allowed_hosts.iter().any(|host| host.eq_ignore_ascii_case(name));
        let host = header(HOST).unwrap_or_default();
        let name = name_of(&host);
        let is_ours = (!name.contains('.') && name.is_empty() == host.is_empty())
            || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || name.ends_with(".localhost");
        if !is_ours && !is_listed(&name) {
            return Err(Code::ForbiddenOrigin.because(format!(
                "without API keys the service does not answer to the host {host:.100?}; add its name to NMF_ALLOWED_HOSTS")));
        }
        let Some(origin) = header(ORIGIN) else { return Ok(()) };
        match origin.split_once("://") {
            _ if self.origins.allow(origin.as_bytes()) => Ok(()),
            Some((_, from)) if from == host || is_listed(&name_of(from)) => Ok(()),
            _ => Err(Code::ForbiddenOrigin.because(format!(
                "without API keys the service does not answer pages from {origin:.100?}; add it to NMF_CORS_ORIGINS"
            ))),
        }
    }
}
