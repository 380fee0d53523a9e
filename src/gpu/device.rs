//! The CUDA driver, and each GPU with its context.
//!
//! All work goes through the default stream. So it runs in the order in which it was queued, and
//! cuBLAS gives bitwise the same results every time.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, MutexGuard};

use cudarc::driver::result::{self, ctx, device, primary_ctx};
use cudarc::driver::sys::CUdevice_attribute::{
    CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR, CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR,
};
use cudarc::driver::sys::{self, CUcontext};

use super::cublas::{Cublas, Gemm, Handle};
use super::error::{GpuError, Result};
use super::libraries::{VERSIONS, folders};
use super::nvrtc::Nvrtc;
use crate::sync::lock;

/// The libraries, once all of them have been found.
pub struct Cuda {
    /// How many GPUs the driver shows.
    pub count: usize,
    cublas: Cublas,
    nvrtc: Nvrtc,
}

pub struct Gpu {
    pub name: String,
    /// The bytes that this process may allocate on it.
    pub memory: u64,
    pub(super) allocated: AtomicU64,
    pub(super) capability: i32,
    pub(super) nvrtc: Nvrtc,
    context: Context,
    cublas: Mutex<Handle>,
    in_flight: Mutex<Vec<Vec<u8>>>,
}

struct Context(CUcontext);

// SAFETY: the driver lets any number of threads use a context at once.
unsafe impl Send for Context {}
// SAFETY: as for `Send`.
unsafe impl Sync for Context {}

impl Cuda {
    pub fn load() -> Result<Self> {
        // cudarc panics at the first call if the driver is absent.
        // SAFETY: loading runs the driver's initialisers, which ask nothing of the caller.
        if !unsafe { sys::is_culib_present() } {
            return Err(GpuError("there is no NVIDIA driver: libcuda.so.1 was not found".into()));
        }
        result::init()?;
        let (count, mut version) = (device::get_count()? as usize, 0);
        // SAFETY: it only writes the version.
        unsafe { sys::cuDriverGetVersion(&mut version) }.result()?;
        let (major, oldest) = (version / 1000, VERSIONS[VERSIONS.len() - 1]);
        if major < oldest {
            let why =
                format!("the NVIDIA driver is for CUDA {major}; update it to {oldest} or later");
            return Err(GpuError(why));
        }
        let folders = &folders();
        Ok(Self {
            count,
            cublas: Cublas::load(folders, major)?,
            nvrtc: Nvrtc::load(folders, major)?,
        })
    }

    /// Opens the GPU with this number. At most `most_bytes` of its free memory will be used.
    pub fn open(&self, number: usize, most_bytes: u64) -> Result<Arc<Gpu>> {
        if number >= self.count {
            return Err(GpuError(format!("the driver shows only {} GPUs", self.count)));
        }
        let card = device::get(number as i32)?;
        // SAFETY: the card is the driver's, and its context is never released.
        let (context, major, minor) = unsafe {
            let context = primary_ctx::retain(card)?;
            ctx::set_current(context)?;
            (
                Context(context),
                device::get_attribute(card, CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR)?,
                device::get_attribute(card, CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR)?,
            )
        };
        let cublas = Mutex::new(self.cublas.handle()?);
        let free = result::mem_get_info()?.0 as u64;
        Ok(Arc::new(Gpu {
            name: device::get_name(card)?,
            // An eighth is left for the driver, the kernels' code and the work space of cuBLAS.
            memory: most_bytes.min(free / 8 * 7),
            allocated: AtomicU64::new(0),
            capability: 10 * major + minor,
            nvrtc: self.nvrtc,
            context,
            cublas,
            in_flight: Mutex::default(),
        }))
    }
}

impl Gpu {
    /// Makes this GPU's context the current one, so that this thread's next CUDA calls go to it.
    pub(super) fn make_current(&self) -> Result<()> {
        // SAFETY: the context is never released.
        Ok(unsafe { ctx::set_current(self.context.0) }?)
    }

    /// The host buffers of asynchronous copies that may not have finished, and so must stay alive.
    pub(super) fn in_flight(&self) -> MutexGuard<'_, Vec<Vec<u8>>> {
        lock(&self.in_flight)
    }

    pub fn gemm(&self, product: &Gemm) -> Result<()> {
        self.make_current()?;
        let asked = lock(&self.cublas).gemm(product);
        if asked.is_err() {
            // If the GPU itself has failed, cuBLAS gives only a status number. Synchronizing
            // returns the driver's error, which names the cause.
            ctx::synchronize()?;
        }
        asked
    }
}
