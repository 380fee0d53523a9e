//! Solvers of the one subproblem: minimise ½⟨X,QX⟩ − ⟨C,X⟩ over X ≥ 0. They see only Q, C and X.
//!
//! There are three kinds. Those built on [`stepper`] treat X as one long vector. Those built on
//! [`columnwise`] give each column its own step, a chunk of columns at a time. Those built on
//! [`columns`] need a matrix for each column, and take the columns one by one in `f64`. [`bpp`] is
//! of the last kind, but first has [`passive_sets`] solve the columns whose passive set does not
//! change, a chunk at a time.

pub mod active_set;
pub mod adi_newton;
pub mod bpp;
pub mod cg;
pub mod cholesky;
pub mod columns;
pub mod columnwise;
pub mod dikin;
pub mod fnma_e;
pub mod fnma_i;
pub mod gpsr_bb;
pub mod hals;
pub mod mpbb;
pub mod mu;
pub mod nenmf;
mod passive_sets;
pub mod pbb;
pub mod pg;
pub mod qrpbb;
pub mod simplex;
pub mod simplex_sweeps;
mod stepper;
pub mod unconstrained;
pub mod weighted;

use super::halt::Halt;
use crate::factorize::objective::Subproblem;
use crate::kernels::{Real, WideMatrix};

pub trait Nnls<T> {
    /// Improves the feasible `x` in place, and returns the number of iterations that took: zero
    /// only if `x` is untouched. Where columns iterate separately, this is their mean, rounded up.
    fn solve(&mut self, sub: &Subproblem<T>, x: &mut WideMatrix<T>, budget: &Budget) -> u64;
}

/// When an inner solve ends.
#[derive(Clone, Copy)]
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

    /// Whether a solve from `x` would end before its first iteration.
    fn is_met_by<T: Real>(&self, sub: &Subproblem<T>, x: &WideMatrix<T>) -> bool {
        self.tolerance > 0.0 && !self.allows(0, sub.gradient_norm(x))
    }

    /// The budget for each of `parts` independent parts of X. If each part meets its tolerance, X
    /// as a whole meets this one.
    pub fn shared_by(self, parts: usize) -> Self {
        Self { tolerance: self.tolerance / (parts as f64).sqrt(), ..self }
    }
}
