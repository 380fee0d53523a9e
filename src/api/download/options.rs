//! The request headers that shape a download: a byte range, a compression, or a conditional
//! request.

use std::convert::Infallible;
use std::ops::Range;

use axum::extract::FromRequestParts;
use axum::http::header::{IF_RANGE, RANGE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method};

use crate::api::extract::{by_quality, items};

#[derive(Clone, Copy, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Encoding {
    Zstd,
    Gzip,
}

pub struct DownloadOptions {
    pub headers: HeaderMap,
    pub is_head: bool,
}

impl<S: Sync> FromRequestParts<S> for DownloadOptions {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(Self { headers: parts.headers.clone(), is_head: parts.method == Method::HEAD })
    }
}

impl DownloadOptions {
    /// The compression that the client prefers. A range request gets none, since a part of a
    /// compressed file is of no use to most clients.
    pub(super) fn encoding(&self) -> Option<Encoding> {
        let mut accepted = by_quality(&self.headers, "accept-encoding");
        accepted.retain(|(quality, _)| *quality > 0.0 && !self.headers.contains_key(RANGE));
        accepted.sort_by(|a, b| b.0.total_cmp(&a.0).then((a.1 != "zstd").cmp(&(b.1 != "zstd"))));
        accepted.iter().find_map(|(_, name)| match name.as_str() {
            "zstd" => Some(Some(Encoding::Zstd)),
            "gzip" => Some(Some(Encoding::Gzip)),
            "identity" => Some(None),
            _ => None,
        })?
    }

    /// Whether `If-None-Match` says that the client already has the file with this ETag.
    pub(super) fn client_has(&self, etag: &str) -> bool {
        items(&self.headers, "if-none-match")
            .any(|had| had == "*" || had.trim_start_matches("W/") == etag)
    }

    /// The byte range that is requested, which is empty if it lies beyond the end of the file.
    /// `None` means the whole file. As RFC 9110 allows, that is also the answer to several ranges
    /// and to a malformed one.
    pub(super) fn range(&self, etag: &str, length: u64) -> Option<Range<u64>> {
        if self.is_head || self.headers.get(IF_RANGE).is_some_and(|had| had != etag) {
            return None;
        }
        let (unit, range) = self.headers.get(RANGE)?.to_str().ok()?.split_once('=')?;
        let (first, last) =
            range.trim().split_once('-').filter(|_| unit.eq_ignore_ascii_case("bytes"))?;
        let number = |digits: &str| {
            let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
            is_number.then(|| digits.parse().unwrap_or(u64::MAX))
        };
        match (number(first), number(last)) {
            (None, Some(count)) if first.is_empty() => Some(length.saturating_sub(count)..length),
            (Some(first), None) if last.is_empty() => Some(first..length),
            (Some(first), Some(last)) if first <= last => {
                Some(first..length.min(last.saturating_add(1)))
            }
            _ => None,
        }
    }
}
