//! What a request has asked for, with the memory that it takes until it has been sent.

use crate::memory::Reservation;

/// What sending takes beside the answer itself, with the thread that writes it.
pub const BUFFER_BYTES: u64 = 2 << 20;
/// What a byte of stored JSON takes as a row, as text and as a value.
pub(super) const BYTES_PER_JSON_BYTE: u64 = 6;

/// Any answer whose size follows from a user's data is one of these.
pub struct Answer<T> {
    pub value: T,
    pub memory: Reservation,
}

impl<T> Answer<T> {
    /// For a `value` of up to so many bytes, which was worked out in more `memory` than that.
    pub(super) fn new(value: T, bytes: u64, memory: Reservation) -> Self {
        Self { value, memory: memory.shrunk(bytes + BUFFER_BYTES) }
    }

    pub fn map<U>(self, change: impl FnOnce(T) -> U) -> Answer<U> {
        Answer { value: change(self.value), memory: self.memory }
    }
}
