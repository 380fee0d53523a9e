//! What a fit reports: its result, the order and scale of its components, and its warnings.

mod arrangement;
mod assembly;
mod cancellation;
mod dominance;
mod out_of_range;
mod outcome;
mod rearrange;
mod redundancy;
mod restarts;
mod served;
pub mod warnings;

pub use cancellation::{cancellation, cancelling_components};
pub use out_of_range::{MOST_PREDICTED, wild_predictions};
pub use outcome::{Fit, FitError, FitResult, Processor, ResumePoint, StopReason, TracePoint};
pub use rearrange::rearranged;
pub use redundancy::redundant_components;
pub use restarts::{Range, RestartSummary};
pub use served::{Served, exported};
