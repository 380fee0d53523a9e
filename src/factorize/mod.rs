//! The mathematics: V ≈ W·S·H. Knows nothing of HTTP, SQL or async.
//!
//! A fit works on V divided by its largest entry, in what are called scaled units. It holds W
//! transposed, so that both factors are short and wide and one routine serves both.
//!
//! These words are used throughout. A *line* is a row or a column of V. A *side* is W with V's
//! rows, or H with V's columns. A cell *counts* unless it is missing, is held out or has no weight,
//! and one that does not count is a *gap*. The *parts* are the factor that describes the features,
//! and the *usages* are the factor that describes the samples. Factors are *served* when they are
//! returned to the user, in the user's units and in their final order and scale.

mod backend;
mod fit;
mod gpu_check;
mod loss;
mod noise;
mod objective;
mod report;
mod selection;
mod solvers;
mod spec;
mod start;
#[cfg(test)]
pub mod tests;

pub use backend::cuda::{Batch as GpuBatch, Card, Footprint, Resident, Workload};
pub use backend::{Backend, BackendError, Batch, Need, RunInBatch, follow};
pub use fit::{
    Checkpoint, Uncheckpointed, Untraced, Unwatched, Watcher, factorize, projection, warm_start,
};
pub use gpu_check::check_gpu;
pub use loss::{Loss, ZeroCells};
pub use noise::{Cell, Cells, LineFit, Noise, Product, Trend, line_fits, mean, quantile};
pub use objective::{
    FixedComponents, Given, Observations, Pair, Reliability, SIDES, ScaledObservations,
    components_of, entry_of, factor_from, other,
};
pub use report::warnings::list;
pub use report::{
    Fit, FitError, FitResult, Processor, Range, RestartSummary, ResumePoint, StopReason,
    TracePoint, rearranged,
};
#[cfg(test)]
pub use spec::TopFeatures;
pub use spec::{
    Checked, Combine, Cost, DataSize, Device, Feature, FitPlan, Init, LONGEST_MILLISECONDS,
    Missing, ModelKind, Negatives, Normalize, Preparation, Preset, PresetDefaults, Rank, Refusal,
    Request, Role, Samples, Scale, Shape, Solver, StoredValues, StudyPlan, SumToOne, Zeros, check,
    check_inputs,
};
