//! What a fit minimises: V with its weights, the units, the penalty and the constraints. This
//! folder also has the subproblem that they pose for one factor, and the measures of a pair of
//! factors. The methods that change the factors are in `solvers/` and `backend/`.

mod domain;
mod formulation;
mod given;
mod line_scales;
mod measures;
mod observations;
mod origin;
mod pair;
mod pinned;
mod rescale;
mod residual;
mod scaled;
mod scaled_cells;
mod shrinkage;
mod smoothing;
mod subproblem;
mod terms;
mod units;
mod whole;

pub use domain::Domain;
pub use formulation::Problem;
pub use given::{FixedComponents, Given, Pins, components_of, entry_of, factor_from};
pub use measures::{
    Details, EXACT, Measures, PenaltyValues, ScaledMeasures, counts_as_zero, sparseness,
};
pub use observations::{Observations, Reliability};
pub use origin::Change;
pub use pair::{Factors, Pair, SIDES, other};
pub use pinned::Pinned;
pub use rescale::shift_scale;
pub use residual::{has_lost_digits, residual_from};
pub use scaled::{Operands, ScaledObservations, Totals};
pub use shrinkage::Shrinkage;
pub use smoothing::Smoothing;
pub use subproblem::Subproblem;
pub use terms::{Bound, ComponentTerms, EntryPull, FactorSums, Norms, Prior, WithStandardised};
pub use units::Units;
pub use whole::Objective;
