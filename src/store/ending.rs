//! What is written when a job ends.

use super::job_record::{JobError, Status};
use super::matrices::Staged;
use crate::factorize::{FitResult, TracePoint};
use crate::warning::Warning;

/// Everything that is written, in one transaction, when a job ends.
pub struct Ending {
    pub status: Status,
    pub result: Option<FitResult>,
    /// Added to those from the job's submission.
    pub warnings: Vec<Warning>,
    pub error: Option<JobError>,
    /// Points of the shown run that have not been recorded yet.
    pub trace: Vec<TracePoint>,
    pub factors: Served,
    /// Matrices beside the factors, each with its role.
    pub further: Vec<(String, Staged)>,
    /// JSON.
    pub survey: Option<String>,
}

pub enum Served {
    Nothing,
    /// W and H.
    These(Box<[Staged; 2]>),
    OfRun(i64),
}

impl Ending {
    pub fn bare(status: Status) -> Self {
        Self {
            status,
            result: None,
            warnings: Vec::new(),
            error: None,
            trace: Vec::new(),
            factors: Served::Nothing,
            further: Vec::new(),
            survey: None,
        }
    }

    pub fn failure(error: JobError) -> Self {
        Self { error: Some(error), ..Self::bare(Status::Failed) }
    }
}
