//! The mathematics: V ≈ W·S·H. Knows nothing of HTTP, SQL or async.
//!
//! A fit works on V divided by its largest entry, and holds W transposed, so that both factors
//! are short and wide and one routine serves both.

mod alternating;
mod catalog;
mod diagnose;
mod driver;
mod ehals;
mod init;
mod method;
mod nnls;
mod outcome;
mod settings;
mod state;
mod stopping;
mod svd;
#[cfg(test)]
mod tests;
mod units;

pub use catalog::{Feature, Solver};
pub use driver::{Given, factorize};
pub use outcome::{Fit, FitError, FitResult, StopReason, TracePoint};
pub use settings::{Init, Precision, Settings, StopRule};
