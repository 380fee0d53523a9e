//! The threads that jobs share.
//!
//! A job computes on its own thread and borrows helpers for each parallel loop. Helpers are lent
//! only while there are fewer jobs than cores, so one job gets every core and many jobs get one
//! each. A loop lasts microseconds, so helpers spin briefly before they sleep, and each keeps to
//! the same part of the data, which is then still in its cache.

use std::any::Any;
use std::cell::RefCell;
use std::marker::PhantomData;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::{self, null_mut};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use bytemuck::Pod;

use super::profile;
use super::scratch::{self, Scratch};
use super::simd::{Instructions, prefetch, vectorized};
use crate::stop::Checker;
use crate::sync::lock;

/// No loop is cut into more tasks than this, so more threads would have nothing to do.
pub(super) const MAX_TASKS: usize = 256;
/// A loop of fewer multiply-adds than this ends before a helper could join it.
const WORTH_SHARING: usize = 100_000;
/// A task should have at least this many multiply-adds, so that claiming it costs little in
/// comparison.
pub(super) const SMALLEST_TASK: usize = 30_000;
/// How long an idle helper spins before it sleeps.
const SPIN: Duration = Duration::from_micros(300);

/// A pool of helper threads. They end when it is dropped.
pub struct Cores(Arc<Team>);

struct Team {
    helpers: Vec<Helper>,
    /// The number of jobs that are computing now, each on its own thread.
    jobs: AtomicUsize,
    closed: AtomicBool,
    instructions: Instructions,
}

#[derive(Default)]
#[repr(align(128))]
struct Helper {
    /// Null while the helper is idle. A job sets it to the [`Loop`] that it wants help with, and
    /// the helper sets it to [`BUSY`] when it accepts.
    offer: AtomicPtr<()>,
    /// The share of the offered loop's tasks that this helper should begin with.
    share: AtomicUsize,
    thread: OnceLock<Thread>,
}

const BUSY: *mut () = ptr::without_provenance_mut(1);

thread_local! {
    /// The pool of the job that runs on this thread.
    static TEAM: RefCell<Option<Arc<Team>>> = const { RefCell::new(None) };
}

impl Cores {
    pub fn new(threads: usize, instructions: Instructions) -> Self {
        super::lapack::use_one_thread();
        let team = Arc::new(Team {
            helpers: (1..threads.min(MAX_TASKS)).map(|_| Helper::default()).collect(),
            jobs: AtomicUsize::new(0),
            closed: AtomicBool::new(false),
            instructions,
        });
        for (index, helper) in team.helpers.iter().enumerate() {
            let team = Arc::clone(&team);
            let spawned = thread::Builder::new().name("nmf-helper".into());
            // If a helper cannot be started, no harm is done: jobs withdraw the offers that it
            // never accepts.
            if let Ok(handle) = spawned.spawn(move || team.help(index)) {
                helper.thread.get_or_init(|| handle.thread().clone());
            }
        }
        Self(team)
    }

    /// Runs one job on the calling thread, with these cores helping in its kernels.
    pub fn run<R>(&self, job: impl FnOnce() -> R) -> R {
        struct Leave<'a>(&'a Team);
        impl Drop for Leave<'_> {
            fn drop(&mut self) {
                self.0.jobs.fetch_sub(1, Relaxed);
                TEAM.set(None);
                Instructions::set_current(None);
                scratch::release();
            }
        }
        self.0.jobs.fetch_add(1, Relaxed);
        let _leave = Leave(&self.0);
        TEAM.set(Some(Arc::clone(&self.0)));
        Instructions::set_current(Some(self.0.instructions));
        profile::of_job(job)
    }
}

impl Drop for Cores {
    fn drop(&mut self) {
        self.0.closed.store(true, Release);
        self.0.helpers.iter().for_each(Helper::wake);
    }
}

impl Helper {
    fn wake(&self) {
        if let Some(thread) = self.thread.get() {
            thread.unpark();
        }
    }

    fn swap_offer(&self, from: *mut (), to: *mut ()) -> bool {
        self.offer.compare_exchange(from, to, AcqRel, Relaxed).is_ok()
    }
}

impl Team {
    /// The main loop of a helper thread.
    fn help(&self, index: usize) {
        Instructions::set_current(Some(self.instructions));
        let helper = &self.helpers[index];
        let mut idle_since = Instant::now();
        while !self.closed.load(Acquire) {
            // Between the load and the exchange, the offered loop may end and another be offered at
            // the same address. So only the pointer that the exchange returns may be dereferenced.
            let seen = helper.offer.load(Relaxed);
            if !seen.is_null()
                && let Ok(offer) = helper.offer.compare_exchange(seen, BUSY, AcqRel, Relaxed)
            {
                // SAFETY: `Team::share` keeps its loop alive until every accepted offer has been
                // counted in `finished`. A loop borrows its caller's stack, so it cannot be sent
                // to a lasting thread by safe means.
                let accepted = unsafe { &*offer.cast::<Loop>() };
                accepted.work(helper.share.load(Relaxed));
                helper.offer.store(null_mut(), Release);
                accepted.finished.0.fetch_add(1, Release);
                idle_since = Instant::now();
            } else if idle_since.elapsed() < SPIN {
                pause();
            } else {
                thread::park();
                idle_since = Instant::now();
            }
        }
    }

    /// Runs a loop on the calling thread and on this job's fair part of the idle helpers. Returns
    /// when all tasks are done, and passes on any panic among them.
    fn share(&self, tasks: usize, task: &(dyn Fn(usize) + Sync)) {
        let jobs = self.jobs.load(Relaxed).max(1);
        let spare = (self.helpers.len() + 1).saturating_sub(jobs);
        let wanted = spare.div_ceil(jobs).min(tasks - 1);
        let shared = Loop::new(tasks, wanted + 1, task);
        let offer = ptr::from_ref(&shared).cast_mut().cast();

        let mut offered = 0;
        for helper in &self.helpers[..spare] {
            if offered < wanted && helper.offer.load(Relaxed).is_null() {
                helper.share.store(offered + 1, Relaxed);
                if helper.swap_offer(null_mut(), offer) {
                    offered += 1;
                    helper.wake();
                }
            }
        }
        shared.work(0);
        let helpers = self.helpers[..spare].iter();
        let withdrawn = helpers.filter(|helper| helper.swap_offer(offer, null_mut())).count();
        while shared.finished.0.load(Acquire) < offered - withdrawn {
            pause();
        }
        if let Some(panic) = shared.panic.into_inner().unwrap_or_else(PoisonError::into_inner) {
            resume_unwind(panic);
        }
    }
}

/// Calls `wait`, and lets other jobs use this job's core for as long as it blocks.
pub fn while_waiting<R>(wait: impl FnOnce() -> R) -> R {
    struct Resume(Arc<Team>);
    impl Drop for Resume {
        fn drop(&mut self) {
            self.0.jobs.fetch_add(1, Relaxed);
        }
    }
    let _resume = TEAM.with_borrow(Clone::clone).map(|team| {
        team.jobs.fetch_sub(1, Relaxed);
        Resume(team)
    });
    wait()
}

/// Waits about a microsecond, letting any other thread that wants this core have it.
fn pause() {
    (0..16).for_each(|_| std::hint::spin_loop());
    thread::yield_now();
}

/// A counter with cache lines of its own, so that incrementing it does not evict other data from
/// the caches of other cores.
#[derive(Default)]
#[repr(align(128))]
struct Counter(AtomicUsize);

/// A parallel loop. Its tasks are divided into one share for each thread. A thread does its own
/// share first, and then what is left of the others.
struct Loop<'a> {
    task: &'a (dyn Fn(usize) + Sync),
    tasks: usize,
    /// For each share, the number of its tasks that have been claimed.
    taken: Vec<Counter>,
    /// The number of helpers that have accepted this loop and are done with it.
    finished: Counter,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
}

impl<'a> Loop<'a> {
    fn new(tasks: usize, shares: usize, task: &'a (dyn Fn(usize) + Sync)) -> Self {
        let taken = (0..shares).map(|_| Counter::default()).collect();
        Self { task, tasks, taken, finished: Counter::default(), panic: Mutex::new(None) }
    }

    fn work(&self, first_share: usize) {
        let shares = self.taken.len();
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            for share in (0..shares).map(|step| (first_share + step) % shares) {
                let (mine, Counter(taken)) = (part(self.tasks, shares, share), &self.taken[share]);
                // Read the counter before incrementing it. Once a share is used up, nobody writes
                // to it, so its cache line does not move between cores.
                while taken.load(Relaxed) < mine.len()
                    && let Some(task) = mine.clone().nth(taken.fetch_add(1, Relaxed))
                {
                    (self.task)(task);
                }
            }
        }));
        if let Err(panic) = outcome {
            *lock(&self.panic) = Some(panic);
        }
    }
}

/// The `index`th of `parts` nearly equal ranges that cover `0..len`.
#[inline(always)]
pub(super) fn part(len: usize, parts: usize, index: usize) -> Range<usize> {
    len * index / parts..len * (index + 1) / parts
}

/// Calls `task` once with each of `0..tasks`, on all the cores that the job may use, unless the
/// work is [stopped](crate::stop). `cost` is roughly the multiply-adds of the whole loop.
#[track_caller]
pub(super) fn parallel(tasks: usize, cost: usize, task: &(dyn Fn(usize) + Sync)) {
    if cost < WORTH_SHARING {
        return (0..tasks).for_each(task);
    }
    let checker = Checker::current();
    let task = &|index| {
        checker.check();
        task(index);
    };
    if tasks <= 1 {
        (0..tasks).for_each(task);
    } else if !profile::ran_timed(tasks, task) {
        TEAM.with_borrow(|team| match team {
            Some(team) => team.share(tasks, task),
            None => (0..tasks).for_each(task),
        });
    }
}

/// The largest number of threads that can share a loop. While a job is profiled, this pretends that
/// there is a thread for every task.
///
/// The results of a fit within one process must not depend on this number.
pub fn threads() -> usize {
    if profile::is_on() {
        return MAX_TASKS;
    }
    TEAM.with_borrow(|team| team.as_ref().map_or(1, |team| 1 + team.helpers.len()))
}

/// The number of tasks to cut a loop of `cost` multiply-adds into, so that each has at least `each`
/// of them.
pub(super) fn tasks_for(cost: usize, each: usize) -> usize {
    (cost / each).clamp(1, MAX_TASKS)
}

/// Like [`parallel`], but collects what the tasks return, in their order.
#[track_caller]
pub(super) fn parallel_map<R: Pod + Send>(
    tasks: usize,
    cost: usize,
    task: impl Fn(usize) -> R + Sync,
) -> Scratch<R> {
    let mut results = Scratch::new(tasks);
    let slots = Disjoint::new(&mut results);
    // SAFETY: each slot belongs to one task.
    parallel(tasks, cost, &|index| unsafe { slots.part(index..index + 1)[0] = task(index) });
    results
}

/// A slice that the tasks of a loop write to, each in a part of its own.
pub(super) struct Disjoint<'a, E> {
    start: *mut E,
    len: usize,
    borrow: PhantomData<&'a mut [E]>,
}

// SAFETY: the only access is through `part`, whose callers never overlap.
unsafe impl<E: Send> Sync for Disjoint<'_, E> {}

impl<'a, E> Disjoint<'a, E> {
    pub fn new(slice: &'a mut [E]) -> Self {
        Self { start: slice.as_mut_ptr(), len: slice.len(), borrow: PhantomData }
    }

    #[inline(always)]
    pub fn prefetch(&self, at: usize) {
        prefetch(self.start.wrapping_add(at).cast());
    }

    /// # Safety
    /// No two parts in use at one time may overlap.
    #[inline(always)]
    pub unsafe fn part(&self, range: Range<usize>) -> &'a mut [E] {
        assert!(range.start <= range.end && range.end <= self.len);
        // SAFETY: the range is in bounds, and the caller rules out aliasing.
        unsafe { std::slice::from_raw_parts_mut(self.start.add(range.start), range.len()) }
    }
}

/// Cuts `slice` into pieces of `size` elements, and calls `task` in parallel with the index and the
/// contents of each piece.
#[track_caller]
pub fn parallel_chunks<E: Send>(
    slice: &mut [E],
    size: usize,
    cost: usize,
    task: impl Fn(usize, &mut [E]) + Sync,
) {
    let len = slice.len();
    let chunks = len.div_ceil(size);
    let tasks = chunks.min(tasks_for(cost, SMALLEST_TASK));
    let slice = Disjoint::new(slice);
    parallel(tasks, cost, &|index| {
        for chunk in part(chunks, tasks, index) {
            // SAFETY: each chunk belongs to one task.
            task(chunk, unsafe { slice.part(chunk * size..len.min((chunk + 1) * size)) });
        }
    });
}

/// Builds a `Vec` on all cores. That is worthwhile because the page faults of writing to fresh
/// memory can cost more than all the later work on it.
#[track_caller]
pub(super) fn parallel_vec<E: Send>(len: usize, element: impl Fn(usize) -> E + Sync) -> Vec<E> {
    let (mut elements, size) = (Vec::with_capacity(len), (1 << 15) / size_of::<E>());
    parallel_chunks(
        &mut elements.spare_capacity_mut()[..len],
        size,
        len * size_of::<E>(),
        |chunk, slots| {
            vectorized!(|| for (at, slot) in (chunk * size..).zip(slots) {
                slot.write(element(at));
            });
        },
    );
    // SAFETY: every slot has been written, since a panic in any task is passed on.
    unsafe { elements.set_len(len) };
    elements
}

/// Applies `task` to each item, at most `at_once` at a time, and returns the results in order.
/// Every item is assumed to be enough work for a thread.
#[track_caller]
pub fn map_in_parallel<I: Sync, R: Send>(
    items: &[I],
    at_once: usize,
    task: impl Fn(&I) -> R + Sync,
) -> Vec<R> {
    let size = items.len().div_ceil(at_once.max(1)).max(1);
    let mut results = Vec::from_iter(items.iter().map(|_| None));
    parallel_chunks(&mut results, size, usize::MAX, |chunk, results| {
        for (result, item) in results.iter_mut().zip(&items[chunk * size..]) {
            *result = Some(task(item));
        }
    });
    results.into_iter().flatten().collect()
}
