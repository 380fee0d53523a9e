//! The processes that share one fit, and what passes between them.

mod exchange;
#[cfg(test)]
mod threads;
#[cfg(feature = "mpi")]
mod world;

pub use exchange::Group;
#[cfg(test)]
pub use threads::Threads;
#[cfg(feature = "mpi")]
pub use world::World;
