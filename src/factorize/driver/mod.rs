//! The one loop, from a start or a checkpoint to the result: stopping, the trace, checkpoints, and
//! the served form and warnings. A model only takes the steps.

mod arrangement;
mod attempts;
mod cancellation;
mod checkpoint;
mod compound;
mod conditioning;
mod descent;
mod diagnose;
mod dominance;
mod evidence;
mod finish;
mod fit;
mod fitting;
mod interruption;
mod outcome;
mod overreach;
mod rearrange;
mod redundancy;
mod restarts;
mod shrinking;
mod stopping;
mod watcher;

pub use checkpoint::{Checkpoint, ResumePoint, warm_start};
pub use compound::{factorize, projection};
pub use diagnose::list;
pub use outcome::{Fit, FitError, FitResult, Processor, StopReason, TracePoint};
pub use rearrange::rearranged;
pub use restarts::{Range, RestartSummary};
pub use watcher::{Quiet, Uncheckpointed, Unwatched, Watcher};
