//! Memory on a card.

use std::ptr::null_mut;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytemuck::Pod;
use cudarc::driver::result;

use super::device::Gpu;
use super::error::{GpuError, Result};

/// A pointer into a card's memory, as a kernel takes it. Zero is null.
pub type Address = u64;

pub struct Buffer {
    gpu: Arc<Gpu>,
    pub at: Address,
    pub bytes: usize,
}

impl Buffer {
    /// Its content is undefined.
    pub fn new(gpu: &Arc<Gpu>, bytes: usize) -> Result<Self> {
        gpu.make_current()?;
        let before = gpu.allocated.fetch_add(bytes as u64, Relaxed);
        let mut buffer = Self { gpu: Arc::clone(gpu), at: 0, bytes };
        if before + bytes as u64 > gpu.memory {
            return Err(GpuError(format!("it needs more than its {} MB", gpu.memory >> 20)));
        }
        // SAFETY: this process never reads the memory in place. The driver refuses a size of zero.
        buffer.at = unsafe { result::malloc_sync(bytes.max(1)) }?;
        Ok(buffer)
    }

    pub fn zeros(gpu: &Arc<Gpu>, bytes: usize) -> Result<Self> {
        let buffer = Self::new(gpu, bytes)?;
        // SAFETY: these are the bytes that were just allocated.
        unsafe { result::memset_d8_sync(buffer.at, 0, bytes) }?;
        Ok(buffer)
    }

    pub fn of<N: Pod>(gpu: &Arc<Gpu>, numbers: &[N]) -> Result<Self> {
        let buffer = Self::new(gpu, size_of_val(numbers))?;
        buffer.write(numbers)?;
        Ok(buffer)
    }

    pub fn copy(&self) -> Result<Self> {
        let copy = Self::new(&self.gpu, self.bytes)?;
        // SAFETY: both have this size.
        unsafe { result::memcpy_dtod_sync(copy.at, self.at, self.bytes) }?;
        Ok(copy)
    }

    /// Has at least so many bytes afterwards. If it grows, its content is lost.
    pub fn grow_to(&mut self, bytes: usize) -> Result<Address> {
        if bytes > self.bytes {
            // The old memory goes first, so that the two never count together.
            *self = Self::new(&self.gpu, 0)?;
            *self = Self::new(&self.gpu, bytes)?;
        }
        Ok(self.at)
    }

    /// To its beginning, once the work that has been asked for is done.
    pub fn write<N: Pod>(&self, numbers: &[N]) -> Result<()> {
        assert!(size_of_val(numbers) <= self.bytes);
        self.gpu.make_current()?;
        // SAFETY: they fit.
        Ok(unsafe { result::memcpy_htod_sync(self.at, numbers) }?)
    }

    /// Likewise for a few numbers, without waiting for that work.
    pub fn send<N: Pod>(&self, numbers: &[N]) -> Result<()> {
        assert!(size_of_val(numbers) <= self.bytes);
        self.gpu.make_current()?;
        let bytes: Vec<u8> = bytemuck::cast_slice(numbers).to_vec();
        // SAFETY: they fit. The driver may read them later, so they are kept until a `read` that
        // comes after them in the stream has returned.
        unsafe { result::memcpy_htod_async(self.at, &bytes, null_mut()) }?;
        self.gpu.in_flight().push(bytes);
        Ok(())
    }

    /// From its beginning, once the work that has been asked for is done. A kernel's error shows here.
    pub fn read_into<N: Pod>(&self, numbers: &mut [N]) -> Result<()> {
        assert!(size_of_val(numbers) <= self.bytes);
        self.gpu.make_current()?;
        let _arrived = std::mem::take(&mut *self.gpu.in_flight());
        // SAFETY: the buffer has so many, and any bytes are a valid `N`.
        Ok(unsafe { result::memcpy_dtoh_sync(numbers, self.at) }?)
    }

    pub fn read<N: Pod>(&self, count: usize) -> Result<Vec<N>> {
        let mut numbers = bytemuck::zeroed_vec(count);
        self.read_into(&mut numbers).map(|()| numbers)
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if self.at != 0 && self.gpu.make_current().is_ok() {
            // SAFETY: it is freed once, and only after the work that may still use it. An error means
            // that the context is lost, with all its memory.
            let _ = unsafe { result::ctx::synchronize().and(result::free_sync(self.at)) };
        }
        self.gpu.allocated.fetch_sub(self.bytes as u64, Relaxed);
    }
}
