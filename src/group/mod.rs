//! The processes that share one fit, and what passes between them.

mod dealing;
mod exchange;
#[cfg(test)]
mod threads;
#[cfg(feature = "mpi")]
mod world;

pub use dealing::{Deal, Fetch, Room};
pub use exchange::Group;
#[cfg(test)]
pub use threads::Threads;
#[cfg(feature = "mpi")]
pub use world::World;
