//! Why a file cannot be read, and the checks that every format shares.

use std::fmt::Display;
use std::io;

use serde::{Deserialize, Serialize};

use crate::matrix::{MAX_DIMENSION, is_disk_full};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ReadErrorKind {
    /// The text is not valid JSON. Valid JSON with the wrong content is `Malformed`.
    BrokenJson,
    UnknownFormat,
    Malformed,
    /// A cell that is infinite or not a number.
    BadCell,
    /// A reading option that cannot apply.
    BadOption,
    TooLarge,
    /// Reading it takes more memory than was allowed.
    NoMemory,
    DiskFull,
    /// Our own disk failed.
    Storage,
}

#[derive(Debug, thiserror::Error, Serialize, Deserialize)]
#[error("{message}")]
pub struct ReadError {
    pub fault: ReadErrorKind,
    pub message: String,
}

impl ReadError {
    pub fn new(fault: ReadErrorKind, message: impl Into<String>) -> Self {
        Self { fault, message: message.into() }
    }

    pub fn malformed(message: impl Into<String>) -> Self {
        Self::new(ReadErrorKind::Malformed, message)
    }

    /// Says which of several files or fields the error is in.
    pub fn within(self, name: impl Display) -> Self {
        Self { message: format!("{name}: {}", self.message), ..self }
    }
}

impl From<io::Error> for ReadError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Self::malformed("the file is cut short"),
            _ if is_disk_full(&error) => Self::new(ReadErrorKind::DiskFull, error.to_string()),
            // zstd reports a window that is too large only in its message, not in the error's kind.
            kind if kind == io::ErrorKind::OutOfMemory
                || error.to_string().contains("too much memory") =>
            {
                Self::new(
                    ReadErrorKind::NoMemory,
                    "expanding the file needs more memory than the service has free",
                )
            }
            // An error from the operating system is a fault of our storage. Any other comes from a
            // library, and is about the file's content.
            _ if error.raw_os_error().is_some() && error.kind() != io::ErrorKind::InvalidInput => {
                Self::new(ReadErrorKind::Storage, error.to_string())
            }
            _ => Self::malformed(format!("the file is damaged: {error}")),
        }
    }
}

/// Accepts a finite number, or NaN for a missing cell. `place` describes the cell for the error.
#[inline]
pub fn check_cell(value: f64, place: impl FnOnce() -> String) -> Result<f64, ReadError> {
    if value.is_infinite() {
        return Err(ReadError::new(
            ReadErrorKind::BadCell,
            "the value is infinite; every entry must be finite",
        )
        .within(place()));
    }
    // Adding zero turns −0 into 0.
    Ok(value + 0.0)
}

/// As [`check_cell`], for an entry of a sparse matrix, which cannot be missing.
#[inline]
pub fn check_entry(value: f64, place: impl FnOnce() -> String) -> Result<f64, ReadError> {
    if value.is_nan() {
        let problem = "NaN is not allowed in a sparse matrix; leave the entry out to mean zero";
        return Err(ReadError::new(ReadErrorKind::BadCell, problem).within(place()));
    }
    check_cell(value, place)
}

pub fn check_shape(rows: u64, cols: u64) -> Result<(usize, usize), ReadError> {
    if rows == 0 || cols == 0 {
        Err(ReadError::malformed(format!("the matrix is empty: it has {rows}×{cols} numbers")))
    } else if rows.max(cols) > MAX_DIMENSION as u64 {
        Err(ReadError::malformed(format!(
            "the matrix is {rows}×{cols}; the limit is {MAX_DIMENSION} rows and as many columns"
        )))
    } else {
        Ok((rows as usize, cols as usize))
    }
}

/// A user's text in a message: quoted, escaped and short.
pub fn excerpt(text: &[u8]) -> String {
    let text = String::from_utf8_lossy(text);
    let short: String = text.chars().take(40).collect();
    format!("{short:?}{}", if short.len() < text.len() { "…" } else { "" })
}

pub fn damaged_archive(error: zip::result::ZipError) -> ReadError {
    ReadError::malformed(format!("the archive is damaged or cut short: {error}"))
}

/// Returns the index in `names` of the sheet, layer or variable to read: the one that was `asked`
/// for, or else the first. `option` and `what` are for the error messages.
pub fn choose(
    option: &str,
    asked: Option<&str>,
    names: &[String],
    what: &str,
) -> Result<usize, ReadError> {
    if names.is_empty() {
        return Err(ReadError::malformed(format!("the file holds no {what}")));
    }
    let Some(asked) = asked else { return Ok(0) };
    names.iter().position(|name| name == asked).ok_or_else(|| {
        let shown = &names[..names.len().min(20)];
        ReadError::new(
            ReadErrorKind::BadOption,
            format!("`{option}` must be one of {shown:?}, not {asked:?}"),
        )
    })
}
