//! The parts of a request that several routes read: the query, `Prefer`, `Accept` and paging.

use std::convert::Infallible;
use std::time::Duration;

use axum::extract::FromRequestParts;
use axum::http::HeaderMap;
use axum::http::header::ACCEPT;
use axum::http::request::Parts;

use crate::formats::Media;
use crate::jobs::{Code, Error, Fields};

const LONGEST_WAIT_SECONDS: f64 = 600.0;

impl<S: Sync> FromRequestParts<S> for Fields {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Error> {
        Self::from_query(parts.uri.query().unwrap_or_default().as_bytes())
    }
}

/// The items of a header that is a comma-separated list.
pub fn items<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = &'a str> {
    let values = headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
    values.flat_map(|value| value.split(',')).map(str::trim).filter(|item| !item.is_empty())
}

/// The items of a header such as `Accept`, as pairs of the quality (`q=`) and the name.
pub fn by_quality(headers: &HeaderMap, name: &str) -> Vec<(f64, String)> {
    let quality =
        |item: &str| item.split(';').find_map(|part| part.trim().strip_prefix("q=")?.parse().ok());
    items(headers, name)
        .map(|item| (quality(item).unwrap_or(1.0), without_parameters(item)))
        .collect()
}

/// A header's item in lower case, without parameters such as `;q=0.5`.
fn without_parameters(item: &str) -> String {
    item.split(';').next().unwrap_or_default().trim().to_lowercase()
}

/// How long `Prefer: wait=N` (RFC 7240) asks to wait, or zero without it. As the RFC requires, a
/// preference that is not understood is ignored.
pub struct Wait(pub Duration);

impl<S: Sync> FromRequestParts<S> for Wait {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        let seconds = items(&parts.headers, "prefer").find_map(|preference| {
            let (name, value) = preference.split(';').next()?.split_once('=')?;
            let seconds = value.trim().trim_matches('"').parse::<f64>().ok()?;
            (name.trim().eq_ignore_ascii_case("wait") && seconds >= 0.0).then_some(seconds)
        });
        Ok(Self(Duration::from_secs_f64(seconds.unwrap_or(0.0).min(LONGEST_WAIT_SECONDS))))
    }
}

pub struct IdempotencyKey(pub Option<String>);

impl<S: Sync> FromRequestParts<S> for IdempotencyKey {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Error> {
        let Some(key) = parts.headers.get("idempotency-key") else { return Ok(Self(None)) };
        match key.to_str().map(|key| key.trim().trim_matches('"')) {
            Ok(key) if (1..=255).contains(&key.len()) => Ok(Self(Some(key.to_owned()))),
            _ => {
                Err(Code::BadRequest.because("`Idempotency-Key` must be 1 to 255 ASCII characters"))
            }
        }
    }
}

/// Chooses the response's format: the one that `?format=` names, or else the one of `offered` that
/// `Accept` prefers. The first offered is the default.
pub fn negotiate<F: Media>(
    query: &mut Fields,
    headers: &HeaderMap,
    offered: &[F],
) -> Result<F, Error> {
    if let Some(format) = query.choice_of("format", offered)? {
        return Ok(format);
    }
    let mut accepted = by_quality(headers, ACCEPT.as_str());
    if accepted.is_empty() {
        return Ok(offered[0]);
    }
    accepted.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.contains('*').cmp(&b.1.contains('*'))));
    let satisfying = |range: &str| {
        offered.iter().copied().find(|format| match range.strip_suffix('*') {
            Some(family) => family == "*/" || format.media_type().starts_with(family),
            None if range == "application/octet-stream" => {
                format.media_type().starts_with("application/x-")
            }
            None => range == without_parameters(format.media_type()),
        })
    };
    accepted.iter().filter(|range| range.0 > 0.0).find_map(|range| satisfying(&range.1)).ok_or_else(
        || {
            let types: Vec<_> =
                offered.iter().map(|format| without_parameters(format.media_type())).collect();
            Code::NotAcceptable.because(format!("`Accept` must allow one of {}", types.join(", ")))
        },
    )
}

/// Takes `cursor` and `limit` out of the query.
pub fn paging(query: &mut Fields) -> Result<(Option<i64>, u32), Error> {
    let before =
        query.take("cursor", "the `next_cursor` of an earlier page", |text| text.parse().ok())?;
    Ok((before, query.whole("limit", 1..=1000)?.unwrap_or(50) as u32))
}
