//! How far apart the starts of a job end.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// How the starts at one rank compare.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = Spread)]
pub struct RestartSummary {
    /// How many starts ran. Fewer than `restarts` if the job was cut short.
    pub count: usize,
    /// Which start was best, counted from 0.
    pub best: usize,
    pub relative_error: Range,
    pub objective: Range,
    /// How many starts came within 0.1% of the best one's `objective` plus `penalty`.
    pub near_best: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = SpreadRange)]
pub struct Range {
    pub min: f64,
    pub median: f64,
    pub max: f64,
}

impl Range {
    pub fn of(values: impl Iterator<Item = f64>) -> Option<Self> {
        let mut values: Vec<f64> = values.collect();
        values.sort_by(f64::total_cmp);
        let (min, max, count) = (*values.first()?, *values.last()?, values.len());
        Some(Self { min, median: values[(count - 1) / 2].midpoint(values[count / 2]), max })
    }
}
