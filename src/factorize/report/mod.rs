//! What a fit reports: its result, the order and scale of its components, and its warnings.

mod arrangement;
mod dominance;
mod out_of_range;
mod outcome;
mod rearrange;
mod restarts;
pub mod warnings;

pub use arrangement::Arrangement;
pub use dominance::{DominantLine, dominant_lines};
pub use out_of_range::{MOST_PREDICTED, WildPrediction, wild_predictions};
pub use outcome::{Fit, FitError, FitResult, Processor, ResumePoint, StopReason, TracePoint};
pub use rearrange::rearranged;
pub use restarts::{Range, RestartSummary};
