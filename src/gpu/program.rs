//! Kernels that have been compiled for a card, and their launch.

use std::collections::HashMap;
use std::ffi::CString;
use std::ptr::{from_mut, null_mut};
use std::sync::Arc;

use cudarc::driver::result::{launch_kernel, module};
use cudarc::driver::sys::CUfunction;

use super::buffer::Address;
use super::device::Gpu;
use super::error::{GpuError, Result};

const THREADS_IN_A_BLOCK: usize = 128;

/// A set of compiled kernels. They are never unloaded from their GPU.
pub struct Program {
    gpu: Arc<Gpu>,
    kernels: HashMap<&'static str, Kernel>,
}

struct Kernel(CUfunction);

// SAFETY: the driver lets any number of threads launch a function.
unsafe impl Send for Kernel {}
// SAFETY: as for `Send`.
unsafe impl Sync for Kernel {}

/// The shape of one launch, which runs the kernel for several tasks. Every kernel takes three
/// parameters: the address of the tasks' arguments, the number of tasks, and `is_interleaved`.
pub struct Grid {
    pub arguments: Address,
    pub tasks: usize,
    /// The threads that each task needs. They are rounded up to whole blocks.
    pub threads: usize,
    /// Whether consecutive blocks belong to different tasks. Tasks that read the same data then
    /// find it in the cache.
    pub is_interleaved: bool,
}

impl Program {
    /// Compiles the source `texts` in parallel, and finds each of the named `kernels` in one of
    /// them. `defines` have the form `NAME=value`.
    pub fn compile(
        gpu: &Arc<Gpu>,
        texts: &[&str],
        defines: &[String],
        kernels: &[&'static str],
    ) -> Result<Self> {
        let images = std::thread::scope(|scope| {
            let begin =
                |text| scope.spawn(move || gpu.nvrtc.compile(text, defines, gpu.capability));
            let threads = Vec::from_iter(texts.iter().copied().map(begin));
            Vec::from_iter(threads.into_iter().map(|own| own.join().expect("it does not panic")))
        });
        gpu.make_current()?;
        let mut modules = Vec::new();
        for image in images {
            // SAFETY: the image is whole, as NVRTC made it.
            modules.push(unsafe { module::load_data(image?.as_ptr().cast()) }?);
        }
        let find = |&name: &&'static str| {
            let symbol = CString::new(name).expect("it has no NUL");
            // SAFETY: no module is ever unloaded.
            let within = |&loaded| unsafe { module::get_function(loaded, symbol.clone()) };
            let found = modules.iter().map(within).reduce(|one, next| one.or(next));
            Ok((name, Kernel(found.expect("there is a text")?)))
        };
        Ok(Self { gpu: Arc::clone(gpu), kernels: kernels.iter().map(find).collect::<Result<_>>()? })
    }

    /// Queues the kernel, and returns without waiting for it.
    pub fn launch(&self, kernel: &str, grid: Grid) -> Result<()> {
        let Grid { mut arguments, tasks, threads, is_interleaved } = grid;
        let blocks = i32::try_from(threads.div_ceil(THREADS_IN_A_BLOCK).max(1) * tasks)
            .map_err(|_| GpuError(format!("the kernel `{kernel}` has too many threads")))?;
        let (mut tasks, mut is_interleaved) = (tasks as u32, u32::from(is_interleaved));
        let mut parameters = [
            from_mut(&mut arguments).cast(),
            from_mut(&mut tasks).cast(),
            from_mut(&mut is_interleaved).cast(),
        ];
        let (grid, block) = ((blocks as u32, 1, 1), (THREADS_IN_A_BLOCK as u32, 1, 1));
        self.gpu.make_current()?;
        // SAFETY: every kernel has these three parameters. It can reach only the card's memory, and
        // a wrong address there is an error of the next read.
        Ok(unsafe {
            launch_kernel(self.kernels[kernel].0, grid, block, 0, null_mut(), &mut parameters)
        }?)
    }
}
