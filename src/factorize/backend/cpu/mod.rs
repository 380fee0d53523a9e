//! The back end for a V in memory, with a file for each loss or model.

mod divergence;
mod gradient_parts;
mod iterate;
mod least_squares;
mod multiplicative;
pub mod newton;
mod rotation;
mod symmetric;
mod weighted;

pub use divergence::Divergence;
pub use iterate::Iterate;
pub use least_squares::LeastSquares;
pub use symmetric::Symmetric;
pub use weighted::Weighted;
