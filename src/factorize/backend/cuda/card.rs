//! A GPU with the kernels that have been compiled for it.

use std::collections::hash_map::{Entry, HashMap};
use std::sync::{Arc, Mutex};

use super::arguments::{Arguments, KERNELS, SOURCES};
use crate::gpu::{Buffer, Gpu, Grid, Program, Result};
use crate::sync::lock;

pub struct Card {
    pub gpu: Arc<Gpu>,
    /// For each padded rank that has been used, the kernels for `f32` and for `f64`.
    programs: Mutex<HashMap<usize, Arc<[Program; 2]>>>,
}

/// Launches the kernels of one padded rank, in the order of the calls.
pub struct Launcher {
    pub gpu: Arc<Gpu>,
    /// The rank, rounded up to a multiple of 4. The kernels call it R.
    pub padded: usize,
    /// The size in bytes of the kernels' type `real`. It selects the precision of the next launch.
    pub real: usize,
    programs: Arc<[Program; 2]>,
    arguments: Buffer,
}

pub fn padded(rank: usize) -> usize {
    rank.next_multiple_of(4)
}

impl Card {
    pub fn new(gpu: Arc<Gpu>) -> Self {
        Self { gpu, programs: Mutex::default() }
    }

    /// Makes a launcher for this rank. The first call for a padded rank compiles the kernels, which
    /// takes half a second or more.
    pub(super) fn launcher(&self, rank: usize) -> Result<Launcher> {
        let (gpu, padded) = (Arc::clone(&self.gpu), padded(rank));
        let mut compiled = lock(&self.programs);
        if let Entry::Vacant(entry) = compiled.entry(padded) {
            let compile = |real| {
                let defines = [format!("REAL={real}"), format!("R={padded}")];
                Program::compile(&gpu, &SOURCES, &defines, KERNELS)
            };
            let (single, double) = std::thread::scope(|scope| {
                let double = scope.spawn(|| compile("double"));
                (compile("float"), double.join().expect("compiling does not panic"))
            });
            entry.insert(Arc::new([single?, double?]));
        }
        let (programs, arguments) = (Arc::clone(&compiled[&padded]), Buffer::new(&gpu, 1 << 14)?);
        Ok(Launcher { gpu, padded, real: size_of::<f32>(), programs, arguments })
    }
}

impl Launcher {
    /// Launches the kernel once for all the `tasks`, with this many `threads` for each.
    pub fn launch<A: Arguments>(
        &mut self,
        threads: usize,
        tasks: impl IntoIterator<Item = A>,
    ) -> Result<()> {
        self.launch_as(threads, false, tasks)
    }

    /// Like [`Self::launch`]. With `is_interleaved`, consecutive thread blocks belong to different
    /// tasks, which suits tasks that mostly read the same data.
    pub fn launch_as<A: Arguments>(
        &mut self,
        threads: usize,
        is_interleaved: bool,
        tasks: impl IntoIterator<Item = A>,
    ) -> Result<()> {
        let tasks = Vec::from_iter(tasks);
        if tasks.is_empty() {
            return Ok(());
        }
        let arguments = self.arguments.grow_to(size_of_val(&tasks[..]))?;
        self.arguments.send(&tasks)?;
        let grid = Grid { arguments, tasks: tasks.len(), threads, is_interleaved };
        self.programs[usize::from(self.real == size_of::<f64>())].launch(A::KERNEL, grid)
    }
}
