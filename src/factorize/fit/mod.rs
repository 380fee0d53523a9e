//! The one loop, from a start or a checkpoint to the result: stopping, the trace, checkpoints, and
//! the served form and warnings. A model only takes the steps.

mod cancellation;
mod checkpoint;
mod conditioning;
mod descent;
mod evidence;
mod finish;
mod fitting;
mod interruption;
mod outer;
mod phases;
mod prior_learning;
mod redundancy;
mod single;
mod stopping;
mod watcher;

pub use checkpoint::{Checkpoint, warm_start};
pub use outer::{factorize, projection};
pub use watcher::{Quiet, Uncheckpointed, Unwatched, Watcher};
