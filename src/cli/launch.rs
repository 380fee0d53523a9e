//! Starts a command, alone or under `mpirun`. In an MPI group the first process, the leader, runs
//! the command, and the others do the work that it sends them.

use std::path::PathBuf;
use std::pin::Pin;

use tokio::signal::unix::{SignalKind, signal};

use super::outcome::Outcome;
use super::settings::Work;
use crate::blocking::spawn_blocking;
use crate::group::{Group, ShareLimits};
use crate::kernels::{Cores, Instructions};
use crate::worker::MpiGroup;
use crate::{factorize, permissions, store};

/// The limit on tokio's blocking threads. It is high because each download and each transfer of a
/// stored object occupies one, and fits must still get theirs.
const BLOCKING_THREADS: usize = 4096;

pub type Command = Pin<Box<dyn Future<Output = Outcome>>>;

/// The MPI group that this process leads. The default is for a process that runs alone.
#[derive(Clone, Default)]
pub struct MpiContext {
    pub mpi_group: Option<MpiGroup>,
    /// How many other processes of the group share this machine's memory.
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

/// Runs the `command` if this process is alone or leads its MPI group. Any other process of the
/// group works for the leader instead, with the settings in `work` and the folder `scratch`.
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
    if !group.is_leader() {
        return block_on(Box::pin(run_follower(group, work, neighbours, scratch)));
    }
    let mpi_group = MpiGroup::new(group);
    let command = command(MpiContext { mpi_group: Some(mpi_group.clone()), neighbours });
    group.abort_on_unwind(|| {
        block_on(Box::pin(async {
            let outcome = command.await;
            mpi_group.dismiss().await;
            outcome
        }))
    })
}

/// Whether this process is one of several, according to the variables that Open MPI and MPICH set.
fn is_under_mpirun() -> bool {
    let size = |name| std::env::var(name).ok()?.parse::<usize>().ok();
    size("OMPI_COMM_WORLD_SIZE").or(size("PMI_SIZE")).is_some_and(|size| size > 1)
}

/// A guard that finalizes MPI when it is dropped, the group, and the number of its other processes
/// on this machine.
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
    // A follower ignores these signals. `mpirun` sends them to all processes at once, and the
    // leader still needs the followers for its last checkpoint.
    let _ignored = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    // The folder is needed only if this process's share of V does not fit in memory, so a failure
    // can wait until then.
    let _ = permissions::create_folder(&scratch);
    let follow = move || {
        // Half of the memory is for the share of V, and half for this process's part of the
        // factors.
        let limits = ShareLimits { memory: work.memory(neighbours) / 2, scratch: &scratch };
        Cores::new(work.threads(), Instructions::best())
            .run(|| factorize::follow(group, &store::fetch_object, limits));
    };
    Ok(spawn_blocking(follow).await?)
}
