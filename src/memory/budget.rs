//! The memory that jobs and requests share.
//!
//! A request waits for other requests, but never for a job, which may take hours.

use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use crate::kernels::{keep_freed_memory, return_freed_memory};
use crate::sync::lock;

/// How long a request waits for memory that other clients' uploads and downloads hold.
const TRANSFER_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub struct Budget {
    pub total: u64,
    /// An allowance on top of `total`, for reservations no larger than itself. It lets small
    /// requests run while a job takes the whole budget.
    pub spare: u64,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    reserved: Mutex<Reserved>,
    changed: Notify,
    /// Large requests wait here in turn, so that a stream of smaller ones cannot starve the
    /// largest.
    queue: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct Reserved {
    /// The reserved bytes, indexed by [`Holder`].
    all: [u64; 3],
    /// The part of `all` that is in reservations no larger than [`Budget::spare`].
    small: [u64; 3],
    /// Bytes that have been released, but that the allocator may not have returned to the system
    /// yet.
    freed: u64,
    /// Whether the allocator has been told to keep freed memory for later jobs.
    keeps_freed: bool,
}

/// The kind of work that holds a reservation, which tells how soon the memory will be free again.
#[derive(Clone, Copy)]
enum Holder {
    /// A job, or a request that may itself be waiting for more.
    Lasting,
    /// An upload or a download.
    Transfer,
    /// A request that is computing.
    Working,
}

/// Holds its bytes until it is dropped.
pub struct Reservation {
    pub bytes: u64,
    holder: Holder,
    budget: Budget,
}

impl Reserved {
    fn sum(&self) -> u64 {
        self.all.iter().sum()
    }

    /// Updates the sums for a reservation whose holder or size changes.
    fn change(&mut self, from: (Holder, u64), to: (Holder, u64), spare: u64) {
        let small = |bytes| if bytes <= spare { bytes } else { 0 };
        self.all[from.0 as usize] -= from.1;
        self.small[from.0 as usize] -= small(from.1);
        self.all[to.0 as usize] += to.1;
        self.small[to.0 as usize] += small(to.1);
    }
}

impl Budget {
    pub fn new(total: u64, spare: u64) -> Self {
        Self { total, spare, shared: Arc::default() }
    }

    fn reserved(&self) -> MutexGuard<'_, Reserved> {
        lock(&self.shared.reserved)
    }

    /// The bytes of `total` that are not reserved.
    pub fn free(&self) -> u64 {
        self.total.saturating_sub(self.reserved().sum())
    }

    /// The largest reservation that a job can get now, using the spare allowance if that gives
    /// more.
    pub fn free_with_spare(&self) -> u64 {
        self.room_beside(self.reserved().sum())
    }

    /// The largest reservation that is possible when nothing else is reserved.
    pub fn largest(&self) -> u64 {
        self.room_beside(0)
    }

    fn room_beside(&self, reserved: u64) -> u64 {
        let of_spare = self.total.saturating_add(self.spare).saturating_sub(reserved);
        self.total.saturating_sub(reserved).max(of_spare.min(self.spare))
    }

    /// The bytes that a request could get if only the kinds of holder up to `last` kept their
    /// memory.
    ///
    /// One request may take the whole budget, but several together only half of it. Each also costs
    /// a thread, a connection and some fragmentation, which no reservation counts.
    fn room_for_request(&self, reserved: &Reserved, last: Holder) -> u64 {
        let of_requests = |held: &[u64; 3]| held[1..=last as usize].iter().sum::<u64>();
        let (requests, small) = (of_requests(&reserved.all), of_requests(&reserved.small));
        let room = self.room_beside(reserved.all[Holder::Lasting as usize] + requests);
        let shared =
            (self.total / 2).saturating_sub(requests).max(self.spare.saturating_sub(small));
        if requests <= self.spare { room } else { room.min(shared) }
    }

    /// Reserves `bytes` unconditionally. The caller has checked that they are free, or is using
    /// them already.
    pub fn reserve(&self, bytes: u64) -> Reservation {
        self.grant(self.reserved(), Holder::Lasting, bytes)
    }

    fn grant(&self, mut reserved: MutexGuard<Reserved>, holder: Holder, bytes: u64) -> Reservation {
        reserved.change((holder, 0), (holder, bytes), self.spare);
        // Freed pages speed up the next small job, but the allocator cannot always reuse them. So
        // they are kept only while little is reserved, and go back at once when memory gets short.
        let keeps = reserved.sum() <= self.total / 16;
        let kept = std::mem::replace(&mut reserved.keeps_freed, keeps);
        if keeps != kept {
            keep_freed_memory(keeps);
        }
        let is_short =
            reserved.freed > self.spare / 2 && reserved.sum() + reserved.freed > self.total / 2;
        if is_short || (kept && !keeps) {
            reserved.freed = 0;
            drop(reserved);
            return_freed_memory();
        }
        Reservation { bytes, holder, budget: self.clone() }
    }

    /// Reserves memory for a request: as much within the range as is available, waiting for other
    /// requests if necessary. Returns `None` if jobs leave too little, or if transfers hold it for
    /// too long.
    ///
    /// The caller must not wait for more memory while it holds this reservation, since that could
    /// deadlock.
    pub async fn wait_for(&self, bytes: RangeInclusive<u64>) -> Option<Reservation> {
        let ((least, most), deadline) = (bytes.into_inner(), Instant::now() + TRANSFER_TIMEOUT);
        let _first = if least > self.spare { Some(self.shared.queue.lock().await) } else { None };
        loop {
            let changed = self.shared.changed.notified();
            let soon = {
                let reserved = self.reserved();
                let [ever, soon, now] = [Holder::Lasting, Holder::Transfer, Holder::Working]
                    .map(|last| self.room_for_request(&reserved, last));
                if ever < least {
                    return None;
                } else if now >= least.max(most.min(soon - soon / 8)) {
                    return Some(self.grant(reserved, Holder::Working, most.min(now)));
                }
                soon
            };
            match soon >= least {
                true => changed.await,
                false => timeout_at(deadline, changed).await.ok()?,
            }
        }
    }
}

impl Reservation {
    /// Shrinks the reservation to at most `bytes`.
    pub fn shrunk(mut self, bytes: u64) -> Self {
        self.change(self.holder, self.bytes.min(bytes));
        self
    }

    /// Moves up to `bytes` of this reservation into a new one.
    pub fn split_off(&mut self, bytes: u64) -> Self {
        let part = self.budget.grant(self.budget.reserved(), self.holder, self.bytes.min(bytes));
        self.change(self.holder, self.bytes - part.bytes);
        part
    }

    /// Marks the memory as held by an upload or a download, which lasts as long as the client
    /// takes.
    pub fn for_transfer(mut self) -> Self {
        self.change(Holder::Transfer, self.bytes);
        self
    }

    /// Marks the memory as held indefinitely. No request waits for it any more, so its holder may
    /// wait for more without a deadlock.
    pub fn lasting(mut self) -> Self {
        self.change(Holder::Lasting, self.bytes);
        self
    }

    /// Grows the reservation for something optional, such as a buffer, and returns whether it did.
    /// It never uses the spare allowance, and never lets requests hold more than a quarter of the
    /// total.
    pub fn try_to_add(&mut self, bytes: u64) -> bool {
        let Budget { total, spare, .. } = self.budget;
        let mut reserved = self.budget.reserved();
        let all = reserved.sum() + bytes;
        let fits = all <= total && all - reserved.all[Holder::Lasting as usize] <= total / 4;
        if fits {
            reserved.change((self.holder, self.bytes), (self.holder, self.bytes + bytes), spare);
            self.bytes += bytes;
        }
        fits
    }

    fn change(&mut self, holder: Holder, bytes: u64) {
        let mut reserved = self.budget.reserved();
        reserved.change((self.holder, self.bytes), (holder, bytes), self.budget.spare);
        reserved.freed += self.bytes - bytes;
        (self.holder, self.bytes) = (holder, bytes);
        self.budget.shared.changed.notify_waiters();
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.change(self.holder, 0);
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures_util::FutureExt;

    use super::*;

    /// `None` if the request would wait, `Some(None)` if it is refused, and otherwise the bytes
    /// that it gets.
    fn at_once(budget: &Budget, bytes: RangeInclusive<u64>) -> Option<Option<u64>> {
        budget.wait_for(bytes).now_or_never().map(|got| got.map(|got| got.bytes))
    }

    #[tokio::test]
    async fn small_requests_pass_a_job_and_large_ones_wait_only_for_requests() {
        let budget = Budget::new(100, 10);
        assert_eq!(at_once(&budget, 101..=101), Some(None));
        let job = budget.reserve(95);
        assert_eq!(at_once(&budget, 11..=11), Some(None));
        assert_eq!(at_once(&budget, 2..=50), Some(Some(10)));
        let small = budget.wait_for(10..=10).await.unwrap();
        assert_eq!(at_once(&budget, 6..=6), None, "the spare is not there for each");
        drop((job, small));

        let first = budget.wait_for(70..=70).await.unwrap();
        let mut second = pin!(budget.wait_for(70..=70));
        assert!(second.as_mut().now_or_never().is_none());
        assert_eq!(at_once(&budget, 20..=20), None, "it keeps its place");
        assert_eq!(at_once(&budget, 5..=5), Some(Some(5)));
        assert_eq!(at_once(&budget, 5..=90), None, "there will soon be more");
        let sending = first.for_transfer();
        assert_eq!(at_once(&budget, 5..=90), Some(Some(10)));
        let _sending = sending.shrunk(10);
        let second = second.await.unwrap();
        assert_eq!((second.bytes, budget.free()), (70, 20));
    }

    #[tokio::test]
    async fn a_crowd_has_half_the_budget_whatever_each_asks_for() {
        for (bytes, admitted) in [(1, 50), (8, 6), (20, 2), (60, 1)] {
            let budget = Budget::new(100, 10);
            let crowd = std::iter::from_fn(|| budget.wait_for(bytes..=bytes).now_or_never()?);
            assert_eq!(Vec::from_iter(crowd).len(), admitted);
        }
    }
}
