//! The binary's allocator: one region for the arrays of all threads, and mimalloc for the rest.
//!
//! A small job spends more time on fresh pages than on its fit, above all in a virtual machine.
//! mimalloc alone keeps finding fresh ones, since it holds pages apart for each thread and size,
//! and returns them after a second. Here an array takes the lowest gap that fits it, and so the
//! pages that the last job has left.

use std::alloc::{GlobalAlloc, Layout};
use std::ops::Range;
use std::ptr::null_mut;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicPtr, AtomicUsize};
use std::sync::{Mutex, MutexGuard, PoisonError};

use mimalloc::MiMalloc;
use rustix::mm::{Advice, madvise};

/// The region is handed out in these units. Anything smaller is left to mimalloc.
const UNIT: usize = 64 << 10;
/// So few that the list of gaps is smaller than a unit, and never comes from the region itself.
const MOST_UNITS: usize = 4095;
const TOUCHED: usize = 48 << 20;

/// The allocator of the `nmf` binary.
pub struct Allocator;

static REGION: Region = Region::new();

/// Gives the allocator its region, of at most so many bytes, unless it has one.
pub fn keep_freed_memory(bytes: usize) {
    REGION.reserve(bytes);
}

/// Has the system supply the pages that small jobs will use, so that the first need not wait.
pub fn touch_kept_memory() {
    std::hint::black_box(vec![1_u8; TOUCHED.min(REGION.bytes.load(Acquire) / 2)]);
}

/// Has mimalloc give its free pages to the system now.
pub fn return_freed_memory() {
    // SAFETY: any thread may call this at any time, and it touches no block that is in use.
    unsafe { libmimalloc_sys::mi_collect(true) }
}

struct Region {
    start: AtomicPtr<u8>,
    bytes: AtomicUsize,
    gaps: Mutex<Gaps>,
}

/// In units.
struct Gaps {
    /// Ascending, and never adjacent.
    free: Vec<Range<usize>>,
    /// Whether any of them may hold pages.
    resident: bool,
}

impl Region {
    const fn new() -> Self {
        let gaps = Mutex::new(Gaps { free: Vec::new(), resident: false });
        Self { start: AtomicPtr::new(null_mut()), bytes: AtomicUsize::new(0), gaps }
    }

    fn reserve(&self, bytes: usize) {
        let (mut gaps, units) = (self.gaps(), (bytes / UNIT).min(MOST_UNITS));
        if units == 0 || self.bytes.load(Acquire) > 0 {
            return;
        }
        let layout = Layout::from_size_align(units * UNIT, UNIT).expect("a small size");
        // SAFETY: the size is not zero.
        let start = in_huge_pages(unsafe { MiMalloc.alloc(layout) }, layout.size());
        if !start.is_null() {
            gaps.free = Vec::with_capacity(MOST_UNITS / 2 + 1);
            gaps.free.push(0..units);
            self.start.store(start, Release);
            self.bytes.store(units * UNIT, Release);
        }
    }

    fn gaps(&self) -> MutexGuard<'_, Gaps> {
        self.gaps.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn address(&self, unit: usize) -> *mut u8 {
        self.start.load(Acquire).wrapping_add(unit * UNIT)
    }

    fn unit_at(&self, address: *mut u8) -> Option<usize> {
        let bytes = self.bytes.load(Acquire);
        let offset = address.addr().wrapping_sub(self.start.load(Acquire).addr());
        (offset < bytes).then_some(offset / UNIT)
    }

    #[inline]
    fn take(&self, layout: Layout) -> Option<*mut u8> {
        if layout.size() < UNIT || layout.align() > UNIT {
            return None;
        }
        let (mut gaps, units) = (self.gaps(), layout.size().div_ceil(UNIT));
        let Some(at) = gaps.free.iter().position(|gap| gap.len() >= units) else {
            // A job that has outgrown the region must not pay for its idle pages too.
            if std::mem::take(&mut gaps.resident) {
                for gap in &gaps.free {
                    let (start, bytes) = (self.address(gap.start).cast(), gap.len() * UNIT);
                    // SAFETY: nothing lies in a gap, and the lock keeps it so.
                    let _ = unsafe { madvise(start, bytes, DISCARD) };
                }
            }
            return None;
        };
        let first = gaps.free[at].start;
        gaps.free[at].start += units;
        if gaps.free[at].is_empty() {
            gaps.free.remove(at);
        }
        Some(self.address(first))
    }

    fn give_back(&self, mut units: Range<usize>) {
        let Gaps { free, resident } = &mut *self.gaps();
        let mut at = free.partition_point(|gap| gap.start < units.start);
        if free.get(at).is_some_and(|next| next.start == units.end) {
            units.end = free.remove(at).end;
        }
        if at > 0 && free[at - 1].end == units.start {
            at -= 1;
            units.start = free.remove(at).start;
        }
        free.insert(at, units);
        *resident = true;
    }
}

/// Huge pages speed up the products. For small blocks each would be mostly zeroed in vain.
#[inline]
fn in_huge_pages(block: *mut u8, size: usize) -> *mut u8 {
    #[cfg(target_os = "linux")]
    if size >= 4 << 20 && !block.is_null() {
        const HUGE: usize = 2 << 20;
        let skipped = block.align_offset(HUGE);
        // SAFETY: the pages lie within the block, and this advice changes no content.
        let _ = unsafe {
            madvise(
                block.add(skipped).cast(),
                (size - skipped) / HUGE * HUGE,
                Advice::LinuxHugepage,
            )
        };
    }
    block
}

#[cfg(target_os = "linux")]
const DISCARD: Advice = Advice::LinuxDontNeed;
#[cfg(not(target_os = "linux"))]
const DISCARD: Advice = Advice::DontNeed;

// SAFETY: a block is either mimalloc's, or units of the region that have left the list of gaps
// until it is freed. Its address tells which. Units are aligned to their size.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        REGION
            .take(layout)
            .unwrap_or_else(|| in_huge_pages(unsafe { MiMalloc.alloc(layout) }, layout.size()))
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: likewise, and a block that was taken has room for the layout.
        unsafe {
            match REGION.take(layout) {
                Some(block) => {
                    block.write_bytes(0, layout.size());
                    block
                }
                None => in_huge_pages(MiMalloc.alloc_zeroed(layout), layout.size()),
            }
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        match REGION.unit_at(block) {
            Some(first) => REGION.give_back(first..first + layout.size().div_ceil(UNIT)),
            // SAFETY: it is not in the region, and so mimalloc's.
            None => unsafe { MiMalloc.dealloc(block, layout) },
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller vouches for the block and for the new size.
        unsafe {
            if REGION.unit_at(block).is_none()
                && !(UNIT..REGION.bytes.load(Acquire)).contains(&size)
            {
                return in_huge_pages(MiMalloc.realloc(block, layout, size), size);
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn blocks_keep_their_content_and_all_room_comes_back(
            steps in prop::collection::vec((0..8_usize, 1..12 * UNIT), 1..80),
        ) {
            // Small enough to be outgrown.
            keep_freed_memory(32 * UNIT);
            let layout = |size| Layout::from_size_align(size, 64).unwrap();
            let mut blocks = [None::<(*mut u8, usize)>; 8];
            for (slot, size) in steps.into_iter().chain((0..8).map(|slot| (slot, 0))) {
                let mark = slot as u8 + 1;
                // SAFETY: each block is used within its size, and freed once.
                unsafe {
                    let holds = |block, size, byte| {
                        std::slice::from_raw_parts(block, size).iter().all(|&found: &u8| found == byte)
                    };
                    let block = match blocks[slot].take() {
                        Some((block, old)) if size % 2 == 0 => {
                            prop_assert!(holds(block, old, mark));
                            Allocator.dealloc(block, layout(old));
                            continue;
                        }
                        Some((block, old)) => {
                            let block = Allocator.realloc(block, layout(old), size);
                            prop_assert!(holds(block, old.min(size), mark));
                            block
                        }
                        None if size == 0 => continue,
                        None => {
                            let block = Allocator.alloc_zeroed(layout(size));
                            prop_assert!(holds(block, size, 0));
                            block
                        }
                    };
                    block.write_bytes(mark, size);
                    blocks[slot] = Some((block, size));
                }
            }
            prop_assert_eq!(&REGION.gaps().free, &Vec::from([Range { start: 0, end: 32 }]));
        }
    }
}
