//! When mimalloc, the binary's allocator, gives freed memory back to the system.

use std::ffi::c_long;
use std::sync::LazyLock;

use libmimalloc_sys::{mi_collect, mi_option_get, mi_option_set, mi_option_t};

/// mimalloc's `mi_option_purge_delay`, which the bindings do not name. It is in milliseconds.
const PURGE_DELAY: mi_option_t = 15;
const LONG_DELAY: c_long = 5 * 60 * 1000;

// SAFETY: any thread may read an option at any time.
static USUAL_DELAY: LazyLock<c_long> = LazyLock::new(|| unsafe { mi_option_get(PURGE_DELAY) });

/// Says whether freed memory is kept for minutes, or for mimalloc's usual second.
///
/// A small job spends much of its time on page faults, above all in a virtual machine, unless it
/// can reuse the pages of an earlier job.
pub fn keep_freed_memory(keep: bool) {
    let usual = *USUAL_DELAY;
    // SAFETY: this stores one word, and either value is right for a thread that reads it meanwhile.
    unsafe { mi_option_set(PURGE_DELAY, if keep { LONG_DELAY } else { usual }) }
}

/// Gives all freed memory back now.
pub fn return_freed_memory() {
    // SAFETY: any thread may call this at any time, and it touches no block that is in use.
    unsafe { mi_collect(true) }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_option_is_the_one_whose_documented_default_is_a_second() {
        assert_eq!(*super::USUAL_DELAY, 1000);
    }
}
