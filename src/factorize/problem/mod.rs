//! What is to be minimised: V with its weights, the units, the penalty and the constraints, the one
//! subproblem that they pose, and the measures of a pair of factors. Nothing here takes a step.

mod cells;
mod data;
mod domain;
mod formulation;
mod given;
mod measures;
mod pair;
mod penalty;
mod rescale;
mod residual;
mod smoothing;
mod subproblem;
mod units;

pub use cells::{Cells, Operands};
pub use data::{Data, Reliability};
pub use domain::Domain;
pub use formulation::Problem;
pub use given::Given;
pub use measures::{Found, Measures, counts_as_zero, sparseness};
pub use pair::{Factors, Pair, SIDES, other};
pub use penalty::Terms;
pub use rescale::shift_scale;
pub use residual::{is_cancelled, residual_from};
pub use smoothing::Smoothing;
pub use subproblem::Subproblem;
pub use units::Units;
