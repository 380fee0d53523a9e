//! The processes that `mpirun` has started.

use std::thread::sleep;
use std::time::{Duration, Instant};

use mpi::Threading;
use mpi::collective::SystemOperation;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Equivalence, Root, Source};

use super::collectives::Group;

/// The most elements to pass to one MPI call, whose counts have only 32 bits.
const MOST_AT_ONCE: usize = 1 << 27;
/// MPI busy-waits. A follower that has waited this long sleeps between polls, for a hundredth of
/// the time that it has waited.
const SPIN: Duration = Duration::from_millis(5);
const LONGEST_SLEEP: Duration = Duration::from_millis(10);

pub struct World {
    size: usize,
    place: usize,
    /// How many of the processes run on this machine, including this one.
    pub neighbours: usize,
}

fn world() -> SimpleCommunicator {
    SimpleCommunicator::world()
}

impl World {
    /// Initialises MPI, which is finalized when the returned `Universe` is dropped. `kind` names
    /// the version and the instruction set. It must be the same in all processes, since they repeat
    /// each other's arithmetic and must round alike.
    pub fn join(kind: &str) -> Result<(Universe, &'static Self), String> {
        let (universe, threading) = mpi::initialize_with_threading(Threading::Serialized)
            .ok_or("MPI has been started already")?;
        if threading < Threading::Serialized {
            return Err("this MPI cannot be called from several threads in turn".into());
        }
        let this: &'static Self = Box::leak(Box::new(Self {
            size: world().size() as usize,
            place: world().rank() as usize,
            neighbours: world().split_shared(0).size() as usize,
        }));
        let own = f64::from(crc32fast::hash(kind.as_bytes()));
        if this.greatest(own) != -this.greatest(-own) {
            return Err(format!(
                "the processes must have one version and one kind of CPU; process {} has {kind}",
                this.place
            ));
        }
        Ok((universe, this))
    }
}

fn reduce<N: Equivalence + Copy>(numbers: &mut [N], operation: SystemOperation) {
    for part in numbers.chunks_mut(MOST_AT_ONCE) {
        world().all_reduce_into(&part.to_vec()[..], part, operation);
    }
}

impl Group for World {
    fn size(&self) -> usize {
        self.size
    }

    fn place(&self) -> usize {
        self.place
    }

    fn sum(&self, numbers: &mut [f64]) {
        reduce(numbers, SystemOperation::sum());
    }

    fn sum_f32(&self, numbers: &mut [f32]) {
        reduce(numbers, SystemOperation::sum());
    }

    fn greatest(&self, number: f64) -> f64 {
        let mut numbers = [number];
        reduce(&mut numbers, SystemOperation::max());
        numbers[0]
    }

    fn broadcast(&self, bytes: &mut [u8]) {
        for part in bytes.chunks_mut(MOST_AT_ONCE) {
            world().process_at_rank(0).broadcast_into(part);
        }
    }

    fn announce(&self, mut number: u64) -> u64 {
        let (world, began) = (world(), Instant::now());
        mpi::request::scope(|scope| {
            let mut request = world.process_at_rank(0).immediate_broadcast_into(scope, &mut number);
            while let Err(pending) = request.test() {
                request = pending;
                if began.elapsed() > SPIN {
                    sleep((began.elapsed() / 100).min(LONGEST_SLEEP));
                }
            }
        });
        number
    }

    fn send(&self, to: usize, bytes: &[u8]) {
        for part in bytes.chunks(MOST_AT_ONCE) {
            world().process_at_rank(to as i32).send(part);
        }
    }

    fn receive(&self, from: usize, bytes: &mut [u8]) {
        for part in bytes.chunks_mut(MOST_AT_ONCE) {
            world().process_at_rank(from as i32).receive_into(part);
        }
    }

    fn abort(&self) -> ! {
        world().abort(1)
    }
}
