//! A process that `mpirun` has started with others. The first carries out the command, and the rest
//! follow it.

use std::path::PathBuf;
use std::pin::Pin;

use tokio::signal::unix::{SignalKind, signal};

use super::outcome::Outcome;
use super::settings::Work;
use crate::blocking::spawn_blocking;
use crate::group::{Group, Room};
use crate::kernels::{Cores, Instructions};
use crate::worker::Crew;
use crate::{factorize, permissions, store};

/// A download or a stored object in transit holds a thread, and fits must still find one.
const BLOCKING_THREADS: usize = 4096;

pub type Command = Pin<Box<dyn Future<Output = Outcome>>>;

/// The group that a command leads, if any.
#[derive(Clone, Default)]
pub struct MpiContext {
    pub crew: Option<Crew>,
    /// The other processes that share this machine's memory.
    pub neighbours: usize,
}

pub fn block_on(command: Command) -> Outcome {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .max_blocking_threads(BLOCKING_THREADS)
        .build()?;
    let outcome = runtime.block_on(command);
    runtime.shutdown_background();
    outcome
}

/// `work` and `scratch` are for a process that follows.
pub fn run_with_mpi(
    work: Result<Work, clap::Error>,
    scratch: PathBuf,
    command: impl FnOnce(MpiContext) -> Command,
) -> Outcome {
    if !is_under_mpirun() {
        return block_on(command(MpiContext::default()));
    }
    let (work, Some((_membership, group, neighbours))) = (work?, join()?) else {
        return block_on(command(MpiContext::default()));
    };
    if !group.leads() {
        return block_on(Box::pin(run_follower(group, work, neighbours, scratch)));
    }
    let crew = Crew::new(group);
    let command = command(MpiContext { crew: Some(crew.clone()), neighbours });
    group.in_step(|| {
        block_on(Box::pin(async {
            let outcome = command.await;
            crew.dismiss().await;
            outcome
        }))
    })
}

/// As Open MPI and MPICH tell it.
fn is_under_mpirun() -> bool {
    let size = |name| std::env::var(name).ok()?.parse::<usize>().ok();
    size("OMPI_COMM_WORLD_SIZE").or(size("PMI_SIZE")).is_some_and(|size| size > 1)
}

/// What leaves the group when it is dropped, the group, and the count of neighbours.
type Joined = (Box<dyn std::any::Any>, &'static dyn Group, usize);

#[cfg(feature = "mpi")]
fn join() -> Outcome<Option<Joined>> {
    let kind = format!("version {} on {}", env!("CARGO_PKG_VERSION"), Instructions::best().name());
    let (universe, world) = crate::group::World::join(&kind)?;
    Ok(Some((Box::new(universe), world, world.neighbours - 1)))
}

#[cfg(not(feature = "mpi"))]
fn join() -> Outcome<Option<Joined>> {
    eprintln!("nmf: this build lacks the `mpi` feature, so each process works by itself");
    Ok(None)
}

async fn run_follower(
    group: &'static dyn Group,
    work: Work,
    neighbours: usize,
    scratch: PathBuf,
) -> Outcome {
    // `mpirun` signals all at once, and the leader needs the others for its last checkpoint.
    let _ignored = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    // Only a share that does not fit in memory needs it.
    let _ = permissions::create_folder(&scratch);
    let follow = move || {
        // The other half is for its part of the factors.
        let room = Room { memory: work.memory(neighbours) / 2, scratch: &scratch };
        Cores::new(work.threads(), Instructions::best())
            .run(|| factorize::follow(group, &store::fetch_object, room));
    };
    Ok(spawn_blocking(follow).await?)
}
