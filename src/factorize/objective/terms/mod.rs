//! The terms that are minimised beside the loss: the two forms of penalty, and the prior of
//! `shrink=auto`. Each has a file, and implements [`Term`].

mod factor_sums;
mod invariant;
mod penalty;
mod plain;
mod prior;
mod term;

pub use factor_sums::{FactorSums, Norms, WithStandardised};
pub use penalty::Penalty;
pub use prior::Prior;
pub use term::{Bound, ComponentTerms, EntryPull};
#[cfg(test)]
mod tests;
