//! Runs a fit, from its start or its checkpoint to its last iterate.
//!
//! `single` sets one fit up, `phases` is its loop, and `descent` takes the steps. `recorder` sends
//! the trace and the checkpoints while the fit runs, and `report/` makes the final result. `outer/`
//! has the fits that are made of several.

mod attempt;
mod checkpoint;
mod conditioning;
mod convergence;
mod descent;
mod idle;
mod interruption;
mod outer;
mod phases;
mod placement;
mod precision;
mod prior_learning;
mod progress;
mod recorder;
mod settling;
mod single;
mod starting;
mod state;
mod stopping;
mod watcher;

pub use checkpoint::{Checkpoint, warm_start};
pub use outer::{factorize, projection};
pub use watcher::{Uncheckpointed, Untraced, Unwatched, Watcher};
