//! Fits that are made of several plain ones. The search for an L1 strength wraps selection, which
//! wraps the rounds that learn the noise.

mod l1_search;
mod noise_rounds;
mod projection;
mod selecting;

pub use l1_search::factorize;
pub use projection::projection;
