//! What a job's parallel loops would allow on more cores than there are.
//!
//! With `RUST_LOG=nmf_service::kernels=debug`, a job runs its tasks one after another and times
//! each. At its end it logs every loop, and the time outside them, which no core can help with.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::panic::Location;
use std::time::Instant;

const MANY_CORES: usize = 64;
/// An assumption: the seconds in which so many spinning threads join a loop and leave it.
const FORK_AND_JOIN: f64 = 5e-6;

#[derive(Default)]
struct Record {
    calls: usize,
    tasks: usize,
    seconds: f64,
    /// On [`MANY_CORES`], if memory kept up with them.
    least_seconds: f64,
}

thread_local! {
    static LOOPS: Cell<Option<BTreeMap<&'static Location<'static>, Record>>> = const { Cell::new(None) };
}

pub(super) fn of_job<R>(job: impl FnOnce() -> R) -> R {
    LOOPS.set(tracing::enabled!(tracing::Level::DEBUG).then(BTreeMap::new));
    let (began, result) = (Instant::now(), job());
    if let Some(loops) = LOOPS.take() {
        let mut serial_seconds = began.elapsed().as_secs_f64();
        for (place, Record { calls, tasks, seconds, least_seconds }) in loops {
            tracing::debug!(%place, calls, tasks, seconds, least_seconds, "parallel loop");
            serial_seconds -= seconds;
        }
        tracing::debug!(serial_seconds, "outside the loops");
    }
    result
}

pub(super) fn is_on() -> bool {
    let loops = LOOPS.take();
    let is_on = loops.is_some();
    LOOPS.set(loops);
    is_on
}

/// Runs the loop only if the job is being profiled.
#[track_caller]
pub(super) fn ran_timed(tasks: usize, task: &dyn Fn(usize)) -> bool {
    // While they are taken, a loop within a task counts as part of that task.
    let Some(mut loops) = LOOPS.take() else { return false };
    let (record, mut busy) = (loops.entry(Location::caller()).or_default(), [0.0; MANY_CORES]);
    for index in 0..tasks {
        let began = Instant::now();
        task(index);
        let seconds = began.elapsed().as_secs_f64();
        *busy.iter_mut().min_by(|a, b| f64::total_cmp(a, b)).expect("a core") += seconds;
        record.seconds += seconds;
    }
    record.calls += 1;
    record.tasks += tasks;
    record.least_seconds += FORK_AND_JOIN + busy.into_iter().fold(0.0, f64::max);
    LOOPS.set(Some(loops));
    true
}
