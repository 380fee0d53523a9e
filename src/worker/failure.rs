//! Why a task did not come to its end.

use tokio::task::JoinError;

use crate::blocking::cause_of;
use crate::factorize::FitError;
use crate::jobs::Error;
use crate::store::{JobError, StoreError};

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Fit(#[from] FitError),
    #[error(transparent)]
    Store(#[from] StoreError),
    /// The job is refused only now, for a reason that was unknown at submission, such as a fault in
    /// its `source`.
    #[error(transparent)]
    Refused(Error),
    #[error("the solver stopped on a bug, which the service's log describes: {0}")]
    Panic(String),
}

impl From<JoinError> for Failure {
    fn from(error: JoinError) -> Self {
        cause_of(error).map_or_else(Self::Panic, |error| Self::Store(error.into()))
    }
}

impl From<Failure> for JobError {
    fn from(failure: Failure) -> Self {
        let code = match &failure {
            Failure::Fit(FitError::NonFinite { .. }) => "non_finite".into(),
            Failure::Fit(FitError::Backend(_)) => "gpu_failed".into(),
            Failure::Store(_) => "storage".into(),
            Failure::Refused(error) => error.code.to_string(),
            Failure::Panic(_) | Failure::Fit(FitError::Cancelled) => "internal".into(),
        };
        Self { code, detail: failure.to_string() }
    }
}
