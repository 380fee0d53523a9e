//! The value of a response, together with the memory that is reserved for it until it has been
//! sent.

use crate::memory::Reservation;

/// The memory that sending takes besides the value itself: buffers, and the thread that writes.
pub const BUFFER_BYTES: u64 = 2 << 20;
/// The memory that each byte of stored JSON takes while it exists as a database row, as text and as
/// a parsed value.
pub(super) const BYTES_PER_JSON_BYTE: u64 = 6;

/// Every response whose size depends on a user's data is returned as an `Answer`.
pub struct Answer<T> {
    pub value: T,
    pub memory: Reservation,
}

impl<T> Answer<T> {
    /// Wraps a `value` that takes at most `bytes`. `memory` was reserved for computing it, and is
    /// shrunk to what the value and its sending need.
    pub(super) fn new(value: T, bytes: u64, memory: Reservation) -> Self {
        Self { value, memory: memory.shrunk(bytes + BUFFER_BYTES) }
    }

    pub fn map<U>(self, change: impl FnOnce(T) -> U) -> Answer<U> {
        Answer { value: change(self.value), memory: self.memory }
    }
}
