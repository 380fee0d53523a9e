//! The mathematics: V ≈ W·S·H. Knows nothing of HTTP, SQL or async.
//!
//! A fit works on V divided by its largest entry, and holds W transposed, so that both factors
//! are short and wide and one routine serves both.

mod backend;
mod driver;
mod gpu_check;
mod noise;
mod problem;
mod selection;
mod settings;
mod solvers;
mod start;
#[cfg(test)]
pub mod tests;

pub use backend::cuda::{Batch as GpuBatch, Card, Footprint, Resident, Workload};
pub use backend::{Backend, BackendError, Batch, Need, Seat, follow};
pub use driver::{
    Checkpoint, Fit, FitError, FitResult, Processor, Quiet, Range, RestartSummary, ResumePoint,
    StopReason, TracePoint, Uncheckpointed, Unwatched, Watcher, factorize, list, projection,
    rearranged, warm_start,
};
pub use gpu_check::check_gpu;
pub use noise::{Cell, Cells, LineFit, Noise, Product, Trend, line_fits, mean, quantile};
pub use problem::{
    Given, Held, Observations, Pair, Reliability, SIDES, ScaledObservations, components_of,
    entry_of, factor_from, other,
};
pub use settings::{
    Cost, DataSize, Dispersion, Feature, Init, L1, LONGEST_MILLISECONDS, Loss, ModelKind,
    PenaltyForm, Refusal, Settings, Shape, Solver, SolverOptions, SumToOne,
};
