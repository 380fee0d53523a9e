//! Sends one HTTP request for a callback.

use std::time::Duration;

use reqwest::header::{CONTENT_TYPE, RETRY_AFTER};
use reqwest::redirect::Policy;
use reqwest::{Client, StatusCode};

use super::signing::Secrets;
use crate::jobs::AllowedUrls;
use crate::tls;

/// How long a receiver has to answer.
pub const TIMEOUT: Duration = Duration::from_secs(15);

pub struct Sender {
    allowed: AllowedUrls,
    secrets: Secrets,
    client: Client,
}

pub struct SendError {
    pub reason: String,
    /// The receiver has answered 410 Gone, and so wants no further attempt.
    pub is_final: bool,
    /// The least pause before the next attempt, from the receiver's `Retry-After` header.
    pub retry_after: Duration,
}

impl From<String> for SendError {
    fn from(reason: String) -> Self {
        Self { reason, is_final: false, retry_after: Duration::ZERO }
    }
}

impl Sender {
    pub fn new(allowed: AllowedUrls, secrets: &[String]) -> Result<Self, String> {
        let secrets = Secrets::parse(secrets).ok_or(
            "NMF_CALLBACK_URLS needs NMF_CALLBACK_SECRET to sign with: whsec_ and then at least 16 random bytes in base64, as from `openssl rand -base64 32`",
        )?;
        tls::install();
        // A redirect or a proxy could take the request to a host that is not on the allowed list.
        let mut client = Client::builder()
            .redirect(Policy::none())
            .no_proxy()
            .timeout(TIMEOUT)
            .user_agent(concat!("nmf-service/", env!("CARGO_PKG_VERSION")));
        if !allowed.any_uses_tls() {
            // Loading the system's root certificates fails on a machine that has none, and plain
            // HTTP does not need them.
            client = client.tls_certs_only([]);
        }
        let client =
            client.build().map_err(|error| format!("callbacks cannot be sent: {error}"))?;
        Ok(Self { allowed, secrets, client })
    }

    pub async fn send(&self, url: &str, id: &str, body: String) -> Result<(), SendError> {
        // The URL is checked again, since the allowed list may have changed after the job was
        // accepted.
        let url = self.allowed.check(url).map_err(|problem| format!("the URL {problem}"))?;
        let mut request = self.client.post(url).header(CONTENT_TYPE, "application/json");
        for (name, value) in self.secrets.headers(id, jiff::Timestamp::now().as_second(), &body) {
            request = request.header(name, value);
        }
        let response = request.body(body).send().await.map_err(|error| {
            format!("the receiver could not be reached: {}", tls::cause(&error))
        })?;
        let status = response.status();
        if status.is_success() {
            return Ok(());
        }
        let seconds =
            response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse().ok());
        let remark = if status.is_redirection() { ", and redirects are not followed" } else { "" };
        Err(SendError {
            reason: format!("the receiver answered {}{remark}", status.as_u16()),
            is_final: status == StatusCode::GONE,
            retry_after: Duration::from_secs(seconds.unwrap_or(0)),
        })
    }
}
