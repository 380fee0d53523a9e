//! Cancellation of long computations. Their loops call [`check`], which unwinds the thread if the
//! work is to stop. Returning an error instead would put a `Result` in every kernel.
//!
//! Work that is *abandoned* unwinds at once, since nobody wants its result. Work that is only
//! *asked* to stop must still give a result, so it unwinds only within [`interruptible`].

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

/// How long work that has been asked to stop may take to end by itself.
pub const GRACE: Duration = Duration::from_millis(400);

/// The shared flags by which a piece of work is asked to stop, or abandoned.
#[derive(Default)]
pub struct Stop {
    asked_at: OnceLock<Instant>,
    is_abandoned: AtomicBool,
}

/// A guard that abandons the work when it is dropped. A request's future holds one, and is dropped
/// when its client disconnects.
#[derive(Default)]
pub struct AbandonOnDrop(pub Arc<Stop>);

/// A thread's stopping conditions, which [`check`] tests. A parallel loop passes a copy to its
/// helper threads.
#[derive(Clone, Default)]
pub struct Checker {
    stop: Option<Arc<Stop>>,
    /// Set within [`interruptible`]: the time at which that call began, and its deadline.
    interruption: Option<(Instant, Option<Instant>)>,
    is_suspended: bool,
}

/// The panic payload with which stopped work unwinds.
struct Stopped;

thread_local! {
    static CHECKER: RefCell<Checker> = RefCell::default();
}

impl Stop {
    pub fn ask(&self) {
        self.asked_at.get_or_init(Instant::now);
    }

    pub fn abandon(&self) {
        self.is_abandoned.store(true, Relaxed);
    }

    /// Runs `work` on this thread, so that its calls to [`check`] obey this `Stop`.
    pub fn over<T>(self: &Arc<Self>, work: impl FnOnce() -> T) -> T {
        Checker { stop: Some(Arc::clone(self)), ..Checker::default() }.during(work)
    }
}

impl Drop for AbandonOnDrop {
    fn drop(&mut self) {
        self.0.abandon();
    }
}

impl Checker {
    pub fn current() -> Self {
        CHECKER.with_borrow(Clone::clone)
    }

    pub fn check(&self) {
        // A destructor, such as a writer's, may call this during unwinding, and a second panic
        // would abort the process.
        if (self.is_abandoned() || self.is_overdue()) && !std::thread::panicking() {
            resume_unwind(Box::new(Stopped));
        }
    }

    fn is_abandoned(&self) -> bool {
        self.stop.as_ref().is_some_and(|stop| stop.is_abandoned.load(Relaxed))
    }

    fn is_overdue(&self) -> bool {
        let Some((began, deadline)) = self.interruption.filter(|_| !self.is_suspended) else {
            return false;
        };
        let asked_at = self.stop.as_ref().and_then(|stop| stop.asked_at.get().copied());
        asked_at.into_iter().chain(deadline).any(|at| at.max(began).elapsed() > GRACE)
    }

    fn during<T>(self, work: impl FnOnce() -> T) -> T {
        struct Restore(Checker);
        impl Drop for Restore {
            fn drop(&mut self) {
                CHECKER.set(std::mem::take(&mut self.0));
            }
        }
        let _restore = Restore(CHECKER.replace(self));
        work()
    }
}

/// Unwinds this thread if its work is to stop.
pub fn check() {
    CHECKER.with_borrow(Checker::check);
}

/// Calls [`check`] for every 64th line, in a loop whose iterations are too short to check in each.
#[inline]
pub fn check_at(line: usize) {
    if line.is_multiple_of(64) {
        check();
    }
}

/// The instant that is `seconds` from now. `None` without `seconds`, or if they overflow the clock.
pub fn deadline_in(seconds: Option<f64>) -> Option<Instant> {
    Instant::now().checked_add(Duration::try_from_secs_f64(seconds?.max(0.0)).ok()?)
}

/// Runs `work`, and interrupts it if it is still running [`GRACE`] after a request to stop or after
/// the `deadline`. It then returns `None`, and whatever `work` was changing is left half done.
pub fn interruptible<T>(deadline: Option<Instant>, work: impl FnOnce() -> T) -> Option<T> {
    let (outer, interruption) = (Checker::current(), Some((Instant::now(), deadline)));
    let inner = Checker { stop: outer.stop.clone(), interruption, is_suspended: false };
    match catch_unwind(AssertUnwindSafe(|| inner.during(work))) {
        Ok(done) => Some(done),
        Err(payload) if payload.is::<Stopped>() && !outer.is_abandoned() => None,
        Err(payload) => resume_unwind(payload),
    }
}

/// Turns interruption off or on again within [`interruptible`], around a stretch in which it would
/// lose a result.
pub fn suspend_interruption(is_suspended: bool) {
    CHECKER.with_borrow_mut(|checker| checker.is_suspended = is_suspended);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn endless() {
        loop {
            check();
        }
    }

    #[test]
    fn what_is_dropped_on_the_way_out_may_check_again() {
        struct Flushing;
        impl Drop for Flushing {
            fn drop(&mut self) {
                check();
            }
        }
        let work = || {
            let _writer = Flushing;
            endless();
        };
        assert_eq!(interruptible(Some(Instant::now()), work), None);
    }

    #[test]
    fn a_request_interrupts_only_what_allows_it_and_abandoning_ends_all() {
        let stop = Arc::new(Stop::default());
        assert_eq!(interruptible(Some(Instant::now()), endless), None);
        stop.ask();
        stop.over(|| {
            assert_eq!(interruptible(None, endless), None);
            check();
            let suspended = || {
                suspend_interruption(true);
                std::thread::sleep(2 * GRACE);
                check();
            };
            assert_eq!(interruptible(None, suspended), Some(()));
        });
        drop(AbandonOnDrop(Arc::clone(&stop)));
        assert!(catch_unwind(|| stop.over(|| interruptible(None, endless))).is_err());
        check();
    }
}
