//! The factors that a fit begins with: random, from NNDSVD, or completed from those given.

mod init;
mod nndsvd;
mod svd;

pub use init::{Partial, starting_factors};
