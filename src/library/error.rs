//! The library's error type.

use std::fmt::{self, Display};

use crate::jobs;

/// The reason why a fit was refused or has failed. Its text says what is wrong, and where.
#[derive(Clone, Debug)]
pub struct Error {
    code: String,
    detail: String,
}

impl Error {
    pub(super) fn new(code: impl Display, detail: impl Display) -> Self {
        Self { code: code.to_string(), detail: detail.to_string() }
    }

    pub(super) fn refused(jobs::Error { code, detail }: jobs::Error) -> Self {
        Self::new(code, detail)
    }

    /// The HTTP API's code for it, such as `rank_too_large`.
    pub fn code(&self) -> &str {
        &self.code
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.detail.fmt(f)
    }
}

impl std::error::Error for Error {}
