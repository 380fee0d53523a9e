//! The HTTP client of the `nmf` command.

use std::time::Duration;

use reqwest::{Method, RequestBuilder, Response, StatusCode};
use serde_json::Value;
use url::{Host, Url};

use crate::tls;

/// The job's path, relative to the client's URL. The job's `links` are not used, because they
/// already include a proxy's path prefix, and so does that URL.
pub fn path_of(job: &Value) -> String {
    format!("/jobs/{}", job["id"].as_str().unwrap_or_default())
}

pub struct Client {
    http: reqwest::Client,
    url: String,
    key: Option<String>,
}

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct ClientError {
    message: String,
    /// Whether the service was unreachable or busy, so that a retry may succeed.
    pub is_transient: bool,
}

impl Client {
    /// `url` may lack its `http://`.
    pub fn new(url: &str, key: Option<String>) -> reqwest::Result<Self> {
        tls::install();
        let url = format!(
            "{}{}",
            if url.contains("://") { "" } else { "http://" },
            url.trim_end_matches('/')
        );
        let mut http = reqwest::Client::builder().connect_timeout(Duration::from_secs(10));
        if is_plain_loopback(&url) {
            // Loopback needs neither a proxy nor the machine's certificates, which may be absent.
            http = http.no_proxy().tls_certs_only([]);
        }
        Ok(Self { http: http.build()?, url, key })
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.http.request(method, format!("{}{path}", self.url));
        self.key.iter().fold(request, RequestBuilder::bearer_auth)
    }

    pub async fn get(&self, path: &str) -> Result<Response, ClientError> {
        self.send(self.request(Method::GET, path)).await
    }

    /// Sends the request. An error status becomes an error with the service's own message.
    pub async fn send(&self, request: RequestBuilder) -> Result<Response, ClientError> {
        let response = request.send().await.map_err(|error| self.unreachable(error))?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let problem: Value =
            serde_json::from_slice(&response.bytes().await.unwrap_or_default()).unwrap_or_default();
        let message = problem["detail"]
            .as_str()
            .map_or_else(|| format!("{} answered {status}", self.url), str::to_owned);
        Err(ClientError {
            message,
            is_transient: (StatusCode::BAD_GATEWAY..=StatusCode::GATEWAY_TIMEOUT).contains(&status),
        })
    }

    pub async fn json(&self, request: RequestBuilder) -> Result<Value, ClientError> {
        let body =
            self.send(request).await?.bytes().await.map_err(|error| self.unreachable(error))?;
        serde_json::from_slice(&body).map_err(|_| ClientError {
            message: format!("{} is not an nmf service", self.url),
            is_transient: false,
        })
    }

    fn unreachable(&self, error: reqwest::Error) -> ClientError {
        ClientError {
            message: format!("cannot reach {}: {}", self.url, tls::cause(&error)),
            is_transient: true,
        }
    }
}

fn is_plain_loopback(url: &str) -> bool {
    Url::parse(url).is_ok_and(|url| {
        url.scheme() == "http"
            && url.host().is_some_and(|host| match host {
                Host::Domain(name) => name == "localhost",
                Host::Ipv4(address) => address.is_loopback(),
                Host::Ipv6(address) => address.is_loopback(),
            })
    })
}

#[cfg(test)]
mod tests {
    use super::is_plain_loopback;

    #[test]
    fn only_this_machine_is_reached_without_the_proxy() {
        for host in ["localhost", "localhost:8080/nmf", "127.0.0.2:80", "[::1]:80"] {
            assert!(is_plain_loopback(&format!("http://{host}")), "{host}");
        }
        for host in ["localhost.example.org", "127.example.org", "localhost@example.org"] {
            assert!(!is_plain_loopback(&format!("http://{host}")), "{host}");
        }
    }
}
