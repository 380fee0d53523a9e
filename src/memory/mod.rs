//! How much memory there is, and who has reserved how much of it.

mod budget;
mod machine;

pub use budget::{Budget, Reservation};
pub use machine::detect;
