//! When to stop sweeping a chunk.

use super::halt::Halt;

#[derive(Clone, Copy)]
pub struct Sweeping {
    pub most_sweeps: usize,
    /// Sweeping ends once a sweep moves the chunk by less than this share of the first sweep's
    /// move.
    pub settled: f64,
}

impl Sweeping {
    /// The limits for a factor that is returned to the user, and so must be accurate.
    pub const THOROUGH: Self = Self { most_sweeps: 1000, settled: 1e-4 };

    /// The limits for an update within the alternation, where the other factor will change anyway.
    pub fn rough(most_sweeps: usize) -> Self {
        Self { most_sweeps, settled: 0.1 }
    }

    /// Calls `sweep` until a limit is reached, and returns the number of calls. `sweep` must return
    /// the squared distance that it moved.
    #[inline(always)]
    pub fn repeat(self, halt: &Halt, mut sweep: impl FnMut() -> f64) -> f64 {
        let (mut sweeps, mut enough) = (0, None);
        while sweeps < self.most_sweeps.max(1) && (sweeps % 16 != 1 || !halt.requested()) {
            let moved = sweep();
            sweeps += 1;
            if moved <= *enough.get_or_insert(self.settled * self.settled * moved) {
                break;
            }
        }
        sweeps as f64
    }
}
