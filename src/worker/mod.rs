//! Claims queued tasks and runs each on a blocking thread.

mod attempt;
mod batch;
mod batch_leader;
mod best_runs;
mod callbacks;
mod claiming;
mod conclude;
mod ended;
mod failure;
mod gpus;
mod housekeeping;
mod inputs;
mod job_matrices;
mod monitor;
mod mpi_group;
mod read;
mod released_jobs;
mod run;
mod stopping;
mod task;
mod workers;

pub use best_runs::BestRuns;
pub use callbacks::{Sender, send_callbacks};
pub use gpus::Gpus;
pub use housekeeping::run_housekeeping;
pub use inputs::Cache;
pub use mpi_group::MpiGroup;
pub use released_jobs::ReleasedJobs;
pub use workers::Workers;
