//! What is asked of a fit, before any number is read: the parameters, the catalog of solvers,
//! what `auto` stands for, what is refused, and what it will cost.

mod catalog;
mod cost;
mod parameters;
mod resolve;

pub use catalog::{Feature, Inner, Solver, SolverOptions};
pub use cost::{Cost, DataSize, LONGEST_MILLISECONDS};
pub use parameters::{
    Init, L1, ModelKind, Normalize, PenaltyForm, Precision, Settings, Shrink, StopRule, SumToOne,
};
pub use resolve::{Refusal, Shape};
