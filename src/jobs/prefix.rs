//! The path under which a proxy serves this service.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use super::error::{Code, Error};

const LONGEST: usize = 500;

/// A path prefix, which is either empty or a series of segments that each begin with a slash. It
/// needs no escaping in a page or a header, and cannot lead to another host.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Prefix(String);

impl Prefix {
    /// Joins the items of `X-Forwarded-Prefix`, to which each proxy adds its own prefix.
    pub fn forwarded<'a>(items: impl Iterator<Item = &'a str>) -> Result<Self, Error> {
        let path = String::from_iter(items.map(|item| item.trim_end_matches('/')));
        let is_plain = |segment: &str| {
            !["", ".", ".."].contains(&&*segment.to_lowercase().replace("%2e", "."))
                && segment
                    .chars()
                    .all(|sign| sign.is_ascii_alphanumeric() || "-._~%@:+=".contains(sign))
        };
        let mut segments = path.split('/');
        if path.len() > LONGEST || segments.next() != Some("") || !segments.all(is_plain) {
            return Err(Code::BadRequest.because(format!(
                "`X-Forwarded-Prefix` must be a plain path such as /nmf, not {path:.100?}"
            )));
        }
        Ok(Self(path))
    }
}

impl Display for Prefix {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.0)
    }
}
