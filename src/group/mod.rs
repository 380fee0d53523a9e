//! The MPI group of processes that share one fit, and the communication between them.

mod collectives;
mod partition;
#[cfg(test)]
mod threads;
#[cfg(feature = "mpi")]
mod world;

pub use collectives::Group;
pub use partition::{Fetch, Partition, ShareLimits};
#[cfg(test)]
pub use threads::Threads;
#[cfg(feature = "mpi")]
pub use world::World;
