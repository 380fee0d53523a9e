//! Why a task did not come to its end.

use crate::factorize::FitError;
use crate::store::{JobError, StoreError};

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Fit(#[from] FitError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the solver stopped on a bug, which the service's log describes: {0}")]
    Panic(#[from] tokio::task::JoinError),
}

impl From<Failure> for JobError {
    fn from(failure: Failure) -> Self {
        let code = match failure {
            Failure::Fit(FitError::NonFinite { .. }) => "non_finite",
            Failure::Store(_) => "storage",
            Failure::Panic(_) => "internal",
        };
        Self { code: code.into(), detail: failure.to_string() }
    }
}
