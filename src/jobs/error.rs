//! Every way in which a request can be refused: one table of stable codes.

use std::fmt::Display;

use crate::choice::choice;
use crate::factorize::Refusal;
use crate::formats::{ReadError, ReadErrorKind};
use crate::store::StoreError;

choice! {
    pub enum Code {
        BadRequest,
        InvalidJson,
        UnknownParameter,
        InvalidParameter,
        MissingParameter,
        UnknownFormat,
        UnknownEncoding,
        InvalidMatrix,
        InvalidCell,
        ZeroMatrix,
        NotSymmetric,
        MissingValues,
        RankTooLarge,
        ShapeMismatch,
        LabelMismatch,
        UnsupportedCombination,
        TooLargeForSolver,
        UnknownMatrix,
        TooLargeForMemory,
        NoGpu,
        IdempotencyKeyReused,
        Unauthorized,
        ForbiddenOrigin,
        ForbiddenUser,
        NoSurvey, NoBootstrap,
        QueueFull,
        StorageFull,
        NotFound,
        MethodNotAllowed,
        NotAcceptable,
        Timeout,
        NoFactors,
        TooLarge,
        RangeNotSatisfiable,
        Unavailable,
        Internal,
    }
}

impl Code {
    /// The HTTP status.
    pub fn status(self) -> u16 {
        match self {
            Self::BadRequest | Self::InvalidJson => 400,
            Self::NotFound => 404,
            Self::MethodNotAllowed => 405,
            Self::NotAcceptable => 406,
            Self::Timeout => 408,
            Self::NoFactors | Self::NoSurvey | Self::NoBootstrap => 409,
            Self::Unauthorized => 401,
            Self::ForbiddenOrigin | Self::ForbiddenUser => 403,
            Self::QueueFull => 429,
            Self::StorageFull => 507,
            Self::TooLarge => 413,
            Self::RangeNotSatisfiable => 416,
            Self::UnknownFormat | Self::UnknownEncoding => 415,
            Self::UnknownParameter
            | Self::InvalidParameter
            | Self::MissingParameter
            | Self::InvalidMatrix
            | Self::InvalidCell
            | Self::ZeroMatrix
            | Self::MissingValues
            | Self::RankTooLarge
            | Self::ShapeMismatch
            | Self::LabelMismatch
            | Self::UnsupportedCombination
            | Self::TooLargeForSolver
            | Self::UnknownMatrix
            | Self::NotSymmetric
            | Self::TooLargeForMemory
            | Self::NoGpu
            | Self::IdempotencyKeyReused => 422,
            Self::Internal => 500,
            Self::Unavailable => 503,
        }
    }

    /// Makes an error with this code. The `detail` should say what is wrong, where, and what to do
    /// about it.
    pub fn because(self, detail: impl Into<String>) -> Error {
        Error { code: self, detail: detail.into() }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{detail}")]
pub struct Error {
    pub code: Code,
    pub detail: String,
}

impl Error {
    fn disk_full() -> Self {
        tracing::error!("the disk is full");
        Code::StorageFull.because("the service's disk is full, and nothing of this request was kept; delete jobs or make room, and send it again")
    }

    /// A failure on our side. The cause goes to the log, not to the client.
    pub fn ours(code: Code, cause: impl Display) -> Self {
        tracing::error!(%cause, "request failed");
        code.because("the service could not do this now; its log has the cause. Try again later.")
    }
}

impl From<ReadError> for Error {
    fn from(error: ReadError) -> Self {
        let code = match error.fault {
            ReadErrorKind::BrokenJson => Code::InvalidJson,
            ReadErrorKind::UnknownFormat => Code::UnknownFormat,
            ReadErrorKind::Malformed => Code::InvalidMatrix,
            ReadErrorKind::BadCell => Code::InvalidCell,
            ReadErrorKind::TooLarge | ReadErrorKind::NoMemory => Code::TooLarge,
            ReadErrorKind::DiskFull => return Self::disk_full(),
            ReadErrorKind::BadOption => Code::InvalidParameter,
            ReadErrorKind::Storage => return Self::ours(Code::Unavailable, error),
        };
        code.because(error.message)
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Conflict(detail) => Code::UnsupportedCombination.because(detail),
            Refusal::NoRank => Code::MissingParameter.because(refusal.to_string()),
            Refusal::TooLarge(detail) => Code::TooLargeForSolver.because(detail),
        }
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::MatrixGone(_) => Code::UnknownMatrix.because(error.to_string()),
            StoreError::QueueFull { .. } => Code::QueueFull.because(format!(
                "{error} (NMF_MAX_QUEUED, or your `max_queued`); try again later, or cancel some"
            )),
            StoreError::OverQuota { .. } => {
                Code::StorageFull.because(format!("{error}; delete jobs or matrices"))
            }
            _ if error.is_disk_full() => Self::disk_full(),
            _ if error.is_permanent() => {
                Code::Internal.because(format!("{error}; restore it from a backup, or delete it"))
            }
            _ => Self::ours(Code::Unavailable, error),
        }
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        StoreError::from(error).into()
    }
}

impl From<tokio::task::JoinError> for Error {
    fn from(error: tokio::task::JoinError) -> Self {
        match crate::blocking::cause_of(error) {
            Ok(error) => StoreError::Io(error).into(),
            Err(bug) => Self::ours(Code::Internal, bug),
        }
    }
}
