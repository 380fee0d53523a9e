//! The cryptography behind HTTPS.

/// Call before building an HTTP client.
#[expect(deprecated, reason = "sqlx uses ring too, and the alternative takes minutes to compile")]
pub fn install() {
    // This fails only if there is a provider already.
    let _ = rustls::crypto::ring::default_provider().install_default();
}
