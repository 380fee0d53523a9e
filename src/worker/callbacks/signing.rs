//! The signature of the Standard Webhooks specification, version 1.0.0, in its symmetric form.

use base64::Engine;
use base64::engine::DecodePaddingMode;
use base64::engine::general_purpose::{GeneralPurpose, GeneralPurposeConfig, STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

/// The specification asks for secrets of at least 24 bytes. Other senders accept shorter ones, and
/// 16 bytes are still too many to guess.
const MIN_SECRET_BYTES: usize = 16;

/// Every message is signed with each secret, so that receivers can move to a new one without
/// missing a message.
pub struct Secrets(Vec<Hmac<Sha256>>);

impl Secrets {
    /// Returns `None` unless there is at least one secret, and each is `whsec_` followed by enough
    /// bytes in base64.
    pub fn parse(secrets: &[String]) -> Option<Self> {
        let lenient =
            GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent);
        let base64 = GeneralPurpose::new(&base64::alphabet::STANDARD, lenient);
        let parse = |secret: &String| {
            let key = base64.decode(secret.strip_prefix("whsec_")?).ok()?;
            Hmac::new_from_slice(&key).ok().filter(|_| key.len() >= MIN_SECRET_BYTES)
        };
        secrets.iter().map(parse).collect::<Option<_>>().filter(|_| !secrets.is_empty()).map(Self)
    }

    /// `timestamp` is in seconds since the Unix epoch.
    pub fn headers(&self, id: &str, timestamp: i64, body: &str) -> [(&'static str, String); 3] {
        let sign = |secret: &Hmac<Sha256>| {
            let signed = secret.clone().chain_update(format!("{id}.{timestamp}.{body}"));
            format!("v1,{}", STANDARD.encode(signed.finalize().into_bytes()))
        };
        [
            ("webhook-id", id.to_owned()),
            ("webhook-timestamp", timestamp.to_string()),
            ("webhook-signature", Vec::from_iter(self.0.iter().map(sign)).join(" ")),
        ]
    }
}
