//! Ids, timestamps, JSON columns and the pages of a listing.

use serde::Serialize;
use sqlx::Row;
use sqlx::any::AnyRow;

use super::error::Result;

/// A page of a listing, newest first.
pub struct Page<T> {
    pub items: Vec<T>,
    /// Pass as `before` to get the next page.
    pub next: Option<i64>,
}

impl<T> Page<T> {
    /// The query must select `seq` and ask for one row more than `limit`. That extra row shows
    /// whether there is a next page.
    pub(super) fn of(
        rows: &[AnyRow],
        limit: u32,
        item: impl Fn(&AnyRow) -> Result<T>,
    ) -> Result<Self> {
        let (shown, more) = rows.split_at(rows.len().min(limit as usize));
        let last = shown.last().filter(|_| !more.is_empty());
        Ok(Self {
            items: shown.iter().map(item).collect::<Result<_>>()?,
            next: last.map(|row| row.try_get("seq")).transpose()?,
        })
    }
}

pub fn new_id() -> String {
    uuid::Uuid::now_v7().to_string()
}

/// A stored time as RFC 3339 text.
pub fn timestamp(milliseconds: i64) -> String {
    format!("{:.3}", jiff::Timestamp::from_millisecond(milliseconds).unwrap_or_default())
}

pub(super) fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("rows have only string keys")
}
