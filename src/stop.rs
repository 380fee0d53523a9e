//! How long loops end early. They call [`check`], which unwinds their thread if its work is to stop.
//! An error could not do that without passing through every kernel.
//!
//! Work that is *abandoned* unwinds at once, since nobody wants its result. Work that is only *asked*
//! to stop still has a result to give, and unwinds only within [`interruptible`].

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

/// How long work that has been asked to stop may take to end by itself.
pub const GRACE: Duration = Duration::from_millis(400);

#[derive(Default)]
pub struct Stop {
    asked_at: OnceLock<Instant>,
    is_abandoned: AtomicBool,
}

/// Abandons the work when it is dropped, as a request's future is when its client leaves.
#[derive(Default)]
pub struct Wanted(pub Arc<Stop>);

/// What one thread's loops heed. A parallel loop hands it to its helpers.
#[derive(Clone, Default)]
pub struct Checker {
    stop: Option<Arc<Stop>>,
    /// Within [`interruptible`]: when that began, and its deadline.
    interruption: Option<(Instant, Option<Instant>)>,
    is_suspended: bool,
}

/// What the unwinding carries.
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

    /// Does `work` on this thread, with its loops heeding this.
    pub fn over<T>(self: &Arc<Self>, work: impl FnOnce() -> T) -> T {
        Checker { stop: Some(Arc::clone(self)), ..Checker::default() }.during(work)
    }
}

impl Drop for Wanted {
    fn drop(&mut self) {
        self.0.abandon();
    }
}

impl Checker {
    pub fn current() -> Self {
        CHECKER.with_borrow(Clone::clone)
    }

    pub fn check(&self) {
        // A writer may write again when it is dropped, and unwinding twice would abort the process.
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

pub fn check() {
    CHECKER.with_borrow(Checker::check);
}

/// For a loop over so many short lines that checking at each would show.
#[inline]
pub fn check_at(line: usize) {
    if line.is_multiple_of(64) {
        check();
    }
}

/// So many seconds from now, if a clock can hold that.
pub fn deadline_in(seconds: Option<f64>) -> Option<Instant> {
    Instant::now().checked_add(Duration::try_from_secs_f64(seconds?.max(0.0)).ok()?)
}

/// `None` if `work` has outlasted its [`GRACE`] after a request to stop, or after the `deadline`.
/// Whatever it was changing is then half done.
pub fn interruptible<T>(deadline: Option<Instant>, work: impl FnOnce() -> T) -> Option<T> {
    let (outer, interruption) = (Checker::current(), Some((Instant::now(), deadline)));
    let inner = Checker { stop: outer.stop.clone(), interruption, is_suspended: false };
    match catch_unwind(AssertUnwindSafe(|| inner.during(work))) {
        Ok(done) => Some(done),
        Err(payload) if payload.is::<Stopped>() && !outer.is_abandoned() => None,
        Err(payload) => resume_unwind(payload),
    }
}

/// Within [`interruptible`], for the times when an interruption would lose something.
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
        drop(Wanted(Arc::clone(&stop)));
        assert!(catch_unwind(|| stop.over(|| interruptible(None, endless))).is_err());
        check();
    }
}
