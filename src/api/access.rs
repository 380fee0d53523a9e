//! Who may use the service, and whose jobs they see.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use axum::http::header::{AUTHORIZATION, HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName};

use super::cors::Origins;
use super::keys::Keys;
use super::peer::{self, Peer};
use crate::jobs::{Code, Error};
use crate::store::{Owner, Store};
use crate::ui;

pub(super) fn is_public(path: &str) -> bool {
    matches!(path, "/healthz" | "/readyz") || ui::serves(path)
}

pub struct Access {
    pub keys: Keys,
    /// Applies when there are no API keys. If true, only the user who runs the service and root may
    /// use it. If false, anyone who can reach it may.
    pub only_own_user: bool,
    pub allowed_hosts: Vec<String>,
    pub origins: Origins,
}

impl Access {
    /// Keeps other users out of a service that has no API keys. If the system can tell which user
    /// connects to `address`, that decides. Otherwise the service requires a key, which it
    /// generates in `key_file`.
    pub fn restrict_to_own_user(
        &mut self,
        address: SocketAddr,
        key_file: &Path,
    ) -> Result<(), String> {
        if self.keys.are_needed() {
            return Ok(());
        }
        self.only_own_user = peer::can_identify_users(address);
        if !self.only_own_user {
            self.keys.add_generated(key_file)?;
            tracing::info!("{}", self.keys.advice());
        }
        Ok(())
    }

    /// Authenticates a request, and returns the owner on whose behalf it acts.
    pub(super) async fn owner(
        &self,
        headers: &HeaderMap,
        peer: Option<Peer>,
        store: &Store,
    ) -> Result<Owner, Error> {
        if !self.keys.are_needed() {
            if self.only_own_user && !peer.is_some_and(|peer| peer.is_own_user_or_root()) {
                return Err(Code::ForbiddenUser.because(
                    "without API keys the service answers only its own user and root; start your own, or give this one NMF_API_KEYS_FILE, in which an administrator's key sees the jobs so far",
                ));
            }
            return self.check_origin(headers).map(|()| Owner::default());
        }
        let credentials =
            headers.get(AUTHORIZATION).and_then(|value| value.as_bytes().split_at_checked(7));
        let Some((_, key)) =
            credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"bearer "))
        else {
            return Err(Code::Unauthorized.because(self.keys.advice()));
        };
        self.keys
            .owner(key.trim_ascii(), store)
            .await?
            .ok_or_else(|| Code::Unauthorized.because("this API key is not one of the service's"))
    }

    /// Refuses requests that another site's page sends through the user's browser. Such a request
    /// has a foreign `Origin` or, under DNS rebinding, a foreign `Host`. A foreign host name has a
    /// dot in it, unlike `localhost` or the name of a container.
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
