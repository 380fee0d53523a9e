//! Memory on a GPU.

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
    /// Allocates `bytes` on the GPU, and leaves them uninitialised.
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

    /// Makes the buffer at least `bytes` long, and returns its address. If it has to grow, its
    /// content is lost.
    pub fn grow_to(&mut self, bytes: usize) -> Result<Address> {
        if bytes > self.bytes {
            // The old memory is freed first, so that the two allocations never count against the
            // limit together.
            *self = Self::new(&self.gpu, 0)?;
            *self = Self::new(&self.gpu, bytes)?;
        }
        Ok(self.at)
    }

    /// Copies `numbers` to the start of the buffer, after waiting for the work that is queued on
    /// the GPU.
    pub fn write<N: Pod>(&self, numbers: &[N]) -> Result<()> {
        assert!(size_of_val(numbers) <= self.bytes);
        self.gpu.make_current()?;
        // SAFETY: the assertion above shows that the numbers fit in the buffer.
        Ok(unsafe { result::memcpy_htod_sync(self.at, numbers) }?)
    }

    /// Like [`Self::write`], but queues the copy and does not wait. It is meant for a few numbers.
    pub fn send<N: Pod>(&self, numbers: &[N]) -> Result<()> {
        assert!(size_of_val(numbers) <= self.bytes);
        self.gpu.make_current()?;
        let bytes: Vec<u8> = bytemuck::cast_slice(numbers).to_vec();
        // SAFETY: the numbers fit in the buffer. The driver may read the bytes later, so they are
        // kept until a `read` that follows them in the stream has returned.
        unsafe { result::memcpy_htod_async(self.at, &bytes, null_mut()) }?;
        self.gpu.in_flight().push(bytes);
        Ok(())
    }

    /// Fills `numbers` from the start of the buffer, after waiting for the work that is queued on
    /// the GPU. An error in an earlier kernel is reported here.
    pub fn read_into<N: Pod>(&self, numbers: &mut [N]) -> Result<()> {
        assert!(size_of_val(numbers) <= self.bytes);
        self.gpu.make_current()?;
        let _arrived = std::mem::take(&mut *self.gpu.in_flight());
        // SAFETY: the buffer is at least as long as `numbers`, and any bytes are a valid `N`.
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
            // SAFETY: it is freed once, and only after the work that may still use it. An error
            // means that the context is lost, with all its memory.
            let _ = unsafe { result::ctx::synchronize().and(result::free_sync(self.at)) };
        }
        self.gpu.allocated.fetch_sub(self.bytes as u64, Relaxed);
    }
}
