//! The mathematics: V ≈ W·S·H. Knows nothing of HTTP, SQL or async.
//!
//! A fit works on V divided by its largest entry, and holds W transposed, so that both factors
//! are short and wide and one routine serves both.

mod alternating;
mod catalog;
mod cells;
mod checkpoint;
mod data;
mod demand;
mod diagnose;
mod divergence;
mod domain;
mod driver;
mod ehals;
mod halt;
mod holdout;
mod init;
mod joint;
mod momentum;
mod penalty;
mod plan;
mod serve;
pub mod survey;
mod symmetric;
mod weighted;

mod least_squares;
mod method;
mod model;
mod nnls;
mod normalize;
mod outcome;
mod pair;
mod problem;
mod replace;
mod resolve;
mod settings;
mod smoothing;
mod spread;
mod state;
mod stopping;
mod subproblem;
mod svd;
#[cfg(test)]
mod tests;
mod units;

pub use catalog::{Feature, Solver, SolverOptions};
pub use checkpoint::{Checkpoint, Mark, Watcher};
pub use data::{Data, Reliability};
pub use demand::{Bulk, Demand, LONGEST_MILLISECONDS};
pub use driver::factorize;

pub use outcome::{Fit, FitError, FitResult, StopReason, TracePoint};
pub use plan::{Plan, Run};
pub use problem::Given;
pub use resolve::{Refusal, Shape};
pub use settings::{Init, Loss, ModelKind, Normalize, Precision, Settings, StopRule, SumToOne};
