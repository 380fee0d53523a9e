//! Claims queued tasks and runs each on a blocking thread.

mod attempt;
mod batch;
mod best_runs;
mod callbacks;
mod claiming;
mod conclude;
mod ended;
mod failure;
mod given_back;
mod gpus;
mod housekeeping;
mod inputs;
mod monitor;
mod mpi_group;
mod read;
mod run;
mod starts;
mod stopping;
mod stored;
mod task;
mod workers;

pub use best_runs::BestRuns;
pub use callbacks::{Sender, send_callbacks};
pub use given_back::GivenBack;
pub use gpus::Gpus;
pub use housekeeping::keep_house;
pub use inputs::Cache;
pub use mpi_group::MpiGroup;
pub use workers::Workers;
