//! The one subproblem that nearly every method solves.

use ndarray::Array2;

use super::domain::Domain;
use crate::kernels::{Quadratic, Real, WideMatrix, symmetric_eigenvalues};

/// Minimise ½⟨X,QX⟩ − ⟨C,X⟩ over X ≥ 0, where Q = AᵀA and C = AᵀB (Han, equation 3.8).
pub struct Subproblem<T> {
    pub q: Array2<f64>,
    /// Q again, in the layout and precision of the kernels.
    pub q_wide: WideMatrix<T>,
    pub c: WideMatrix<T>,
    /// Only the solvers that support `sum_to_one` look at this.
    pub domain: Domain,
}

/// The sums that one pass over X computes.
#[derive(Clone, Copy, Default)]
pub struct Evaluation {
    pub gradient_norm: f64,
    /// ⟨C,X⟩.
    pub overlap: f64,
    pub nonzeros: f64,
}

impl<T: Real> Subproblem<T> {
    pub fn new(q: Array2<f64>, c: WideMatrix<T>, domain: Domain) -> Self {
        Self { q_wide: WideMatrix::from_array(&q), q, c, domain }
    }

    pub fn set_q(&mut self, q: Array2<f64>) {
        self.q_wide.update(|i, j, _| q[[i, j]]);
        self.q = q;
    }

    /// ‖Q‖₂, the Lipschitz constant of the gradient. Never zero.
    pub fn lipschitz(&self) -> f64 {
        let largest = symmetric_eigenvalues(&self.q).and_then(|values| values.last().copied());
        largest.unwrap_or(f64::INFINITY).max(T::TINY.wide())
    }

    /// `g` = QX − C. Returns the projected gradient norm.
    pub fn gradient(&self, x: &WideMatrix<T>, g: &mut WideMatrix<T>) -> f64 {
        let squares = self.passes().gradient(x, g);
        self.domain.gradient_norm(x, g, squares)
    }

    pub fn gradient_norm(&self, x: &WideMatrix<T>) -> f64 {
        self.evaluate(x, T::zero()).gradient_norm
    }

    /// Returns ⟨C,X⟩, bit for bit as [`Self::evaluate`] computes it.
    pub fn overlap(&self, x: &WideMatrix<T>) -> f64 {
        self.passes().overlap(x)
    }

    /// Entries up to `zero` count as zeros.
    pub fn evaluate(&self, x: &WideMatrix<T>, zero: T) -> Evaluation {
        let [squares, overlap, nonzeros] = self.passes().evaluate(x, zero);
        let gradient_norm = match self.domain {
            Domain::Nonnegative => squares.sqrt(),
            _ => self.gradient(x, &mut WideMatrix::zeros_like(x)),
        };
        Evaluation { gradient_norm, overlap, nonzeros }
    }

    /// Roughly the multiply-adds per column of one pass that multiplies by Q.
    pub fn cost(&self) -> usize {
        self.passes().cost()
    }

    /// The subproblem as the kernels take it, for their passes over X.
    pub fn passes(&self) -> Quadratic<'_, T> {
        Quadratic { q: &self.q_wide, c: &self.c }
    }
}
