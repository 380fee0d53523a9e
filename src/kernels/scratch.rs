//! Working memory that a thread reuses, so that an iteration does not allocate.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::Pod;

use super::line::Line;

type Buffer = Vec<Line<f32>>;

thread_local! {
    static FREE: RefCell<Vec<Buffer>> = const { RefCell::new(Vec::new()) };
}

/// A 64-byte-aligned slice that holds whatever its last user left in it.
pub struct Scratch<E> {
    buffer: Buffer,
    len: usize,
    element: PhantomData<E>,
}

impl<E: Pod> Scratch<E> {
    #[inline(never)]
    pub fn new(len: usize) -> Self {
        let mut buffer = FREE.with_borrow_mut(Vec::pop).unwrap_or_default();
        let lines = (len * size_of::<E>()).div_ceil(size_of::<Line<f32>>());
        if buffer.len() < lines {
            buffer = bytemuck::zeroed_vec(lines);
        }
        Self { buffer, len, element: PhantomData }
    }
}

impl<E: Pod> Deref for Scratch<E> {
    type Target = [E];
    #[inline(always)]
    fn deref(&self) -> &[E] {
        let bytes: &[u8] = bytemuck::cast_slice(&self.buffer);
        bytemuck::cast_slice(&bytes[..self.len * size_of::<E>()])
    }
}

impl<E: Pod> DerefMut for Scratch<E> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [E] {
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut self.buffer);
        bytemuck::cast_slice_mut(&mut bytes[..self.len * size_of::<E>()])
    }
}

impl<E> Drop for Scratch<E> {
    #[inline(never)]
    fn drop(&mut self) {
        FREE.with_borrow_mut(|free| free.push(std::mem::take(&mut self.buffer)));
    }
}

/// Gives this thread's working memory back at the end of a job.
pub(super) fn release() {
    FREE.take();
}
