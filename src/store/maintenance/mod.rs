//! Work on a whole installation: copying it, removing what is old or unused, and giving data a new
//! owner.

mod adoption;
mod copy;
mod sweep;

pub use copy::Original;
#[cfg(test)]
pub use copy::TABLES;
