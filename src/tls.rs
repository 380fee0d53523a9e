//! What the clients of HTTP and HTTPS share.

use std::error::Error;

/// Call before building an HTTP client.
#[expect(deprecated, reason = "sqlx uses ring too, and the alternative takes minutes to compile")]
pub fn install() {
    // This fails only if there is a provider already.
    let _ = rustls::crypto::ring::default_provider().install_default();
}

/// The innermost error, which is the one that says what happened.
pub fn cause(error: &reqwest::Error) -> &dyn Error {
    std::iter::successors(Some(error as &dyn Error), |&error| error.source())
        .last()
        .unwrap_or(error)
}
