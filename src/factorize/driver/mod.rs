//! Runs a fit from its start or its checkpoint to its result. A method only takes the steps.

mod attempts;
mod descent;
mod fit;
mod run;

pub use fit::factorize;
