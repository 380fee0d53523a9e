//! The description of a stored matrix, as clients see it.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::formats::ReadAs;
use crate::matrix::{Dense, Labelled, Matrix};
use crate::store::values::{new_id, timestamp};
use crate::warning::Warning;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct MatrixInfo {
    pub id: String,
    pub name: Option<String>,
    pub rows: usize,
    pub cols: usize,
    pub nonzeros: usize,
    /// Blank and NA cells.
    pub missing: usize,
    pub sum: f64,
    /// The largest magnitude of any entry.
    pub max: f64,
    /// The place and the value of the first negative entry, if there is one.
    pub first_negative: Option<String>,
    pub sparse: bool,
    /// What its numbers take in memory.
    pub bytes: u64,
    /// What its labels take in memory. Zero for a matrix that an earlier release has stored.
    #[serde(default)]
    pub label_bytes: u64,
    /// Null for a factor, which was not read from a file.
    pub read_as: Option<ReadAs>,
    pub warnings: Vec<Warning>,
    #[schema(format = DateTime)]
    pub created_at: String,
}

impl MatrixInfo {
    /// A placeholder for the matrix of a job whose source has not been read yet.
    pub fn unread(name: String) -> Self {
        let nothing = Self::of(&Matrix::Dense(Dense::new(0, 0, Vec::<f32>::new())).into());
        Self { id: String::new(), name: Some(name), ..nothing }
    }

    /// Describes a matrix under a new id. Reads every value.
    pub fn of(Labelled { matrix, labels }: &Labelled) -> Self {
        let ((rows, cols), summary) = (matrix.shape(), matrix.summary());
        Self {
            id: new_id(),
            name: None,
            rows,
            cols,
            nonzeros: summary.nonzeros,
            missing: summary.missing,
            sum: summary.sum,
            max: summary.max.max(-summary.min),
            first_negative: (summary.min < 0.0).then(|| matrix.first_negative()).flatten(),
            sparse: matrix.is_sparse(),
            bytes: matrix.bytes(),
            label_bytes: labels.bytes(),
            read_as: None,
            warnings: Vec::new(),
            created_at: timestamp(jiff::Timestamp::now().as_millisecond()),
        }
    }
}
