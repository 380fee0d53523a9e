//! Where a job's end is to be reported, and how that has gone.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::allowed_urls::AllowedUrls;
use super::error::{Code, Error};
use super::fields::Fields;
use super::prefix::Prefix;
use crate::choice::choice;

choice! {
    /// `pending` also while the job has not ended. After `failed`, no further try is made.
    pub enum CallbackStatus { Pending, Delivered, Failed }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Callback {
    pub url: String,
    pub status: CallbackStatus,
    /// The tries whose outcome is known.
    pub attempts: u32,
    /// Why the last one failed, if it did.
    pub last_error: Option<String>,
    #[schema(format = DateTime)]
    pub last_attempt_at: Option<String>,
    #[serde(default)]
    #[schema(format = DateTime)]
    pub next_attempt_at: Option<String>,
}

/// This is stored.
#[derive(Serialize, Deserialize)]
pub struct StoredCallback {
    #[serde(flatten)]
    pub callback: Callback,
    /// Of the request, for the links of the job that is sent.
    pub prefix: Prefix,
}

impl StoredCallback {
    /// With the origin of its URL.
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
