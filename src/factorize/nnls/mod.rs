//! Solvers of the one subproblem: minimise ½⟨X,QX⟩ − ⟨C,X⟩ over X ≥ 0. They see only Q, C and X.

pub mod pbb;

use super::method::Halt;
use super::state::Subproblem;
use crate::kernels::Panels;

pub trait Nnls<T> {
    /// Improves the feasible `x` in place, and returns the number of iterations that took.
    fn solve(&mut self, sub: &Subproblem<T>, x: &mut Panels<T>, budget: &Budget) -> u64;
}

/// When an inner solve ends.
pub struct Budget<'a> {
    /// ρ: the projected gradient norm that is good enough.
    pub tolerance: f64,
    pub max_iterations: u64,
    pub halt: Halt<'a>,
}

impl Budget<'_> {
    /// Whether to take another iteration. A gradient that is not a number ends the solve too.
    pub fn allows(&self, iterations: u64, gradient_norm: f64) -> bool {
        gradient_norm > self.tolerance && iterations < self.max_iterations && !self.halt.requested()
    }
}
