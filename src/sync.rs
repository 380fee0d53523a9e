//! Locking a mutex without regard to poisoning.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks the `mutex`, even if a thread has unwound while holding it. Work is cancelled by unwinding
/// (see `stop`), and a panic in one job must not make shared state unusable for the others. So keep
/// the guarded value valid wherever its holder may unwind.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
