//! Rows or columns that an option names.

use serde::{Deserialize, Serialize};

use super::error::{ReadError, ReadErrorKind, excerpt};

/// A list of rows or columns. Each item is a label or, if no row or column has that label, a
/// position or a range of positions, counted from 1.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Selection(Vec<String>);

impl Selection {
    pub const SYNTAX: &str =
        "names or positions with commas between, such as Length,2..4, or a JSON array of them";

    /// `none` selects nothing.
    pub fn parse(text: &str) -> Option<Self> {
        let word = |item: &serde_json::Value| {
            item.as_str().map(str::to_owned).or(item.as_u64().map(|at| at.to_string()))
        };
        Some(Self(match serde_json::from_str::<Vec<serde_json::Value>>(text) {
            Ok(items) => items.iter().map(word).collect::<Option<_>>()?,
            Err(_) if text == "none" => Vec::new(),
            Err(_) => text
                .split(',')
                .map(|item| item.trim().to_owned())
                .filter(|item| !item.is_empty())
                .collect(),
        }))
    }

    /// Returns the indices of the selected lines among `count`, in the order of the selection.
    /// `name` gives a line's label, and `option` is for the error message.
    pub fn find<'a>(
        &self,
        option: &str,
        count: usize,
        name: impl Fn(usize) -> Option<&'a str>,
    ) -> Result<Vec<usize>, ReadError> {
        let (mut found, mut is_found) = (Vec::new(), vec![false; count]);
        for item in &self.0 {
            let named = |is: fn(&str, &str) -> bool| {
                Vec::from_iter((0..count).filter(|&at| name(at).is_some_and(|name| is(name, item))))
            };
            let numbered = || {
                let (low, high) = item.split_once("..").unwrap_or((item, item));
                let (low, high) = (low.parse::<usize>().ok()?.checked_sub(1)?, high.parse().ok()?);
                (low < high && high <= count).then(|| Vec::from_iter(low..high))
            };
            let by_name = [named(|a, b| a == b), named(str::eq_ignore_ascii_case)]
                .into_iter()
                .find(|lines| !lines.is_empty());
            let lines = by_name.or_else(numbered).ok_or_else(|| {
                let names = Vec::from_iter((0..count).filter_map(&name).take(8).map(|name| excerpt(name.as_bytes())));
                let such_as = if names.is_empty() { String::new() } else { format!(" (they begin {})", names.join(", ")) };
                ReadError::new(ReadErrorKind::BadOption, format!("`{option}`: {} is neither a label{such_as} nor a position from 1 to {count}", excerpt(item.as_bytes())))
            })?;
            found.extend(
                lines.into_iter().filter(|&at| !std::mem::replace(&mut is_found[at], true)),
            );
        }
        Ok(found)
    }
}
