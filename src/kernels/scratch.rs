//! Working memory that a thread reuses, so that an iteration does not allocate.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::Pod;

use super::vector::Vector;

/// Buffers of at least this many vectors have a free list of their own. With a single list, large
/// requests would keep drawing small buffers and replacing them, until all were large.
const LARGE: usize = 8192;

type Buffer = Vec<Vector<f32>>;

thread_local! {
    /// This thread's unused buffers: the small ones and the large ones.
    static FREE: RefCell<[Vec<Buffer>; 2]> = const { RefCell::new([Vec::new(), Vec::new()]) };
}

/// A 64-byte-aligned slice from this thread's pool, to which it returns when dropped. It is not
/// cleared, and holds whatever its last user left in it.
pub struct Scratch<E> {
    buffer: Buffer,
    len: usize,
    element: PhantomData<E>,
}

impl<E: Pod> Scratch<E> {
    #[inline(never)]
    pub fn new(len: usize) -> Self {
        const { assert!(align_of::<E>() <= align_of::<Vector<f32>>()) };
        let bytes = len.checked_mul(size_of::<E>()).expect("no memory is that large");
        let vectors = bytes.div_ceil(size_of::<Vector<f32>>());
        let mut buffer = FREE
            .with_borrow_mut(|free| free[usize::from(vectors >= LARGE)].pop())
            .unwrap_or_default();
        if buffer.len() < vectors {
            buffer = bytemuck::zeroed_vec(vectors);
        }
        Self { buffer, len, element: PhantomData }
    }
}

impl<E: Pod> Deref for Scratch<E> {
    type Target = [E];
    #[inline(always)]
    fn deref(&self) -> &[E] {
        // SAFETY: `new` has made the buffer large enough and checked its alignment, and any bytes
        // are a valid `E`. bytemuck's safe cast would fail for a zero-sized `E`.
        unsafe { std::slice::from_raw_parts(self.buffer.as_ptr().cast(), self.len) }
    }
}

impl<E: Pod> DerefMut for Scratch<E> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [E] {
        // SAFETY: as in `deref`.
        unsafe { std::slice::from_raw_parts_mut(self.buffer.as_mut_ptr().cast(), self.len) }
    }
}

impl<E> Drop for Scratch<E> {
    #[inline(never)]
    fn drop(&mut self) {
        let buffer = std::mem::take(&mut self.buffer);
        FREE.with_borrow_mut(|free| free[usize::from(buffer.len() >= LARGE)].push(buffer));
    }
}

/// Gives this thread's working memory back at the end of a job.
pub(super) fn release() {
    FREE.take();
}
