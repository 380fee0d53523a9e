//! The mathematics: V ≈ W·S·H. Knows nothing of HTTP, SQL or async.
//!
//! A fit works on V divided by its largest entry, and holds W transposed, so that both factors
//! are short and wide and one routine serves both.

mod alternating;
mod by_name;
mod catalog;
mod cells;
mod checkpoint;
mod choose;
mod data;
mod demand;
mod diagnose;
mod divergence;
mod domain;
mod driver;
mod ehals;
mod given;
mod halt;
mod holdout;
mod idle;
mod init;
mod joint;
mod least_squares;
mod measures;
mod method;
mod model;
mod momentum;
mod nndsvd;
mod nnls;
mod normalize;
mod outcome;
mod pair;
mod penalty;
mod plan;
mod problem;
mod replace;
mod rescale;
mod residual;
mod resolve;
mod serve;
mod settings;
mod smoothing;
mod spread;
mod state;
mod step;
mod stopping;
mod subproblem;
pub mod survey;
mod svd;
mod symmetric;
#[cfg(test)]
mod tests;
mod units;
mod weighted;

pub use catalog::{Feature, Solver, SolverOptions};
pub use checkpoint::{Checkpoint, Mark, Watcher};
pub use data::{Data, Reliability};
pub use demand::{Bulk, Demand, LONGEST_MILLISECONDS};
pub use driver::factorize;
pub use given::Given;
pub use holdout::HeldOut;
pub use outcome::{Fit, FitError, FitResult, StopReason, TracePoint};
pub use plan::{Plan, Run};
pub use resolve::{Refusal, Shape};
pub use settings::{Loss, ModelKind, Settings};
