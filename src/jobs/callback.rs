//! A job's callback: the URL that is told when the job ends, and the state of that delivery.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::allowed_urls::AllowedUrls;
use super::error::{Code, Error};
use super::fields::Fields;
use super::prefix::Prefix;
use crate::choice::choice;

choice! {
    /// The state of a callback. It is `pending` until it has been delivered, also while the job is
    /// still running. After `failed`, no further attempt is made.
    pub enum CallbackStatus { Pending, Delivered, Failed }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Callback {
    pub url: String,
    pub status: CallbackStatus,
    /// The number of attempts to deliver it whose outcome is known.
    pub attempts: u32,
    /// Why the last attempt failed, if it did.
    pub last_error: Option<String>,
    #[schema(format = DateTime)]
    pub last_attempt_at: Option<String>,
    #[serde(default)]
    #[schema(format = DateTime)]
    pub next_attempt_at: Option<String>,
}

/// A callback as it is stored in the job's row, as JSON that later releases must be able to read.
#[derive(Serialize, Deserialize)]
pub struct StoredCallback {
    #[serde(flatten)]
    pub callback: Callback,
    /// The path prefix of the submitting request. The links in the job that is posted begin with
    /// it.
    pub prefix: Prefix,
}

impl StoredCallback {
    /// Takes `callback_url` out of the `fields` and checks it. Returns the URL's origin and the
    /// callback, or `None` if no URL was given.
    pub(super) fn take(
        fields: &mut Fields,
        allowed: &AllowedUrls,
        prefix: &Prefix,
    ) -> Result<Option<(String, Self)>, Error> {
        let Some(url) = fields.text("callback_url")? else { return Ok(None) };
        let url = allowed.check(&url).map_err(|problem| {
            Code::InvalidParameter.because(match allowed.is_empty() {
                true => "`callback_url` cannot be used, since the service has no NMF_CALLBACK_URLS"
                    .into(),
                false => format!(
                    "`callback_url` {problem}; give one under the service's NMF_CALLBACK_URLS"
                ),
            })
        })?;
        let callback = Callback {
            url: url.to_string(),
            status: CallbackStatus::Pending,
            attempts: 0,
            last_error: None,
            last_attempt_at: None,
            next_attempt_at: None,
        };
        Ok(Some((url.origin().ascii_serialization(), Self { callback, prefix: prefix.clone() })))
    }

    pub fn to_json(&self) -> String {
        serde_json::json!(self).to_string()
    }
}
