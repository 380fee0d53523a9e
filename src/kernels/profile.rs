//! Estimates how much faster a job would run on a machine with many more cores.
//!
//! With `RUST_LOG=nmf_service::kernels=debug`, a job runs its tasks one after another and times
//! each. At its end it logs every parallel loop, and the time outside the loops, which more cores
//! would not shorten.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::panic::Location;
use std::time::Instant;

const MANY_CORES: usize = 64;
/// The time in seconds that [`MANY_CORES`] spinning threads need to join a loop and leave it. It is
/// assumed, not measured.
const FORK_AND_JOIN: f64 = 5e-6;

/// The totals over all calls of one parallel loop in the source.
#[derive(Default)]
struct Record {
    calls: usize,
    tasks: usize,
    seconds: f64,
    /// The time that the calls would take on [`MANY_CORES`], if memory bandwidth were no limit.
    least_seconds: f64,
}

thread_local! {
    static LOOPS: Cell<Option<BTreeMap<&'static Location<'static>, Record>>> = const { Cell::new(None) };
}

/// Runs `job`, and profiles it if debug logging is on.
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

/// If the job is being profiled, runs and times the loop's tasks and returns true. Otherwise it
/// runs nothing and returns false.
#[track_caller]
pub(super) fn ran_timed(tasks: usize, task: &dyn Fn(usize)) -> bool {
    // `LOOPS` stays empty until the end of this function, so a loop that is nested in a task is
    // timed as part of that task.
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
