//! The factors that a fit begins with: random, from an SVD of V, or completed from those given.

mod init;
mod masks;
mod nndsvd;
mod random;
mod sketch;
mod svd;

pub use init::{GivenFactors, starting_factors};
pub use masks::match_to_masks;
