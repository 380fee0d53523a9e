//! What the tasks of one process share.

use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;

use super::best_runs::BestRuns;
use super::gpus::Gpus;
use super::inputs::Cache;
use super::mpi_group::MpiGroup;
use super::released_jobs::ReleasedJobs;
use crate::jobs::Service;
use crate::kernels::Cores;
use crate::memory::Budget;
use crate::metrics::Metrics;
use crate::store::Store;

#[derive(Clone)]
pub struct Workers {
    pub store: Store,
    /// Used to read and check the jobs that have a `source`.
    pub service: Service,
    pub cores: Arc<Cores>,
    pub mpi_group: Option<MpiGroup>,
    pub gpus: Gpus,
    pub memory: Budget,
    pub cache: Cache,
    pub released_jobs: ReleasedJobs,
    pub best_runs: BestRuns,
    pub metrics: Metrics,
    pub checkpoint_every: Duration,
    /// The trace keeps every iteration below this, every tenth below ten times this, and so on.
    pub trace_points: u64,
    pub shutdown: CancellationToken,
}
