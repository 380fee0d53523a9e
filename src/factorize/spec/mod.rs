//! What is asked of a job, before any number is read. A [`Request`] has every parameter, each valid
//! by itself. [`check`] holds it to the rules between the parameters, chooses what `auto` stands
//! for, and returns the plans. Only a plan can be fitted, and no other code can make or change one.

mod catalog;
mod checking;
mod choices;
mod cost;
mod fit_plan;
mod method;
mod parameters;
mod penalties;
mod preparation;
mod presets;
mod roles;
mod rules;
mod shape;
mod solver_options;
mod study_plan;
#[cfg(test)]
mod tests;

pub use catalog::{Feature, Inner, Solver};
pub use checking::{Checked, check, check_inputs};
pub use choices::{
    Combine, Device, Init, Missing, ModelKind, Negatives, Normalize, Precision, Rank, Samples,
    Shrink, StopRule, SumToOne, Zeros,
};
pub use cost::{Cost, DataSize, LONGEST_MILLISECONDS};
pub use fit_plan::FitPlan;
pub use parameters::{Request, StoredValues};
#[cfg(test)]
pub use penalties::PenaltyForm;
pub use penalties::{L1, Penalties};
#[cfg(test)]
pub use preparation::TopFeatures;
pub use preparation::{Preparation, Scale};
pub use presets::{Preset, PresetDefaults};
pub use roles::Role;
pub use rules::Refusal;
pub use shape::Shape;
pub use solver_options::SolverOptions;
pub use study_plan::StudyPlan;
