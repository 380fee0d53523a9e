//! Fits that are made of several plain ones. The search for an L1 strength wraps selection, which
//! wraps the rounds that learn the noise.

mod noise_rounds;
mod projection;
mod purifying;
mod selecting;

pub use projection::projection;
pub use purifying::factorize;
