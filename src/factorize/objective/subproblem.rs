//! The one subproblem that nearly every method solves.

use ndarray::Array2;

use super::domain::Domain;
use crate::kernels::{
    Real, Scratch, Vector, WideMatrix, for_panels, multiply_panel, sum_panels,
    symmetric_eigenvalues,
};

/// Minimise ½⟨X,QX⟩ − ⟨C,X⟩ over X ≥ 0, where Q = AᵀA and C = AᵀB (Han, equation 3.8).
pub struct Subproblem<T> {
    pub q: Array2<f64>,
    /// Q again, in the layout and precision of the kernels.
    pub q_wide: WideMatrix<T>,
    pub c: WideMatrix<T>,
    /// Only the solvers that support `sum_to_one` look at this.
    pub domain: Domain,
}

/// What one pass over X finds.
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
        let [squares] = for_panels!([&mut *g], x.cols(), self.cost(), |panel, [g]| {
            let x = x.panel(panel);
            multiply_panel(&self.q_wide, x, g);
            let mut squares = Vector::zero();
            for ((g, &c), &x) in g.iter_mut().zip(self.c.panel(panel)).zip(x) {
                *g = *g - c;
                squares += g.projected_at(x).squared();
            }
            [squares.sum()]
        });
        self.domain.gradient_norm(x, g, squares)
    }

    pub fn gradient_norm(&self, x: &WideMatrix<T>) -> f64 {
        self.evaluate(x, T::zero()).gradient_norm
    }

    /// That of [`Self::evaluate`], to the bit: the same cost makes the same partial sums.
    pub fn overlap(&self, x: &WideMatrix<T>) -> f64 {
        let [overlap] = sum_panels!(x, self.cost(), |panel| {
            let mut overlap = Vector::zero();
            for (&c, &x) in self.c.panel(panel).iter().zip(x.panel(panel)) {
                overlap += c * x;
            }
            [overlap.sum()]
        });
        overlap
    }

    /// Entries up to `zero` count as zeros.
    pub fn evaluate(&self, x: &WideMatrix<T>, zero: T) -> Evaluation {
        let [squares, overlap, nonzeros] = sum_panels!(x, self.cost(), |panel| {
            let (x, mut qx) = (x.panel(panel), Scratch::new(x.rows()));
            multiply_panel(&self.q_wide, x, &mut qx);
            let [mut squares, mut overlap, mut count] = [Vector::zero(); 3];
            for ((&qx, &c), &x) in qx.iter().zip(self.c.panel(panel)).zip(x) {
                squares += (qx - c).projected_at(x).squared();
                overlap += c * x;
                count += x.above(zero);
            }
            [squares.sum(), overlap.sum(), count.sum()]
        });
        let gradient_norm = match self.domain {
            Domain::Nonnegative => squares.sqrt(),
            _ => self.gradient(x, &mut WideMatrix::zeros_like(x)),
        };
        Evaluation { gradient_norm, overlap, nonzeros }
    }

    /// Roughly the multiply-adds per column of one pass that multiplies by Q.
    pub fn cost(&self) -> usize {
        self.q.nrows() * (self.q.nrows() + 16)
    }
}

/// Changes C, or some columns of it, so that the objective gains `linear[k]` times the sum of row k.
pub fn add_linear<T: Real>(c: &mut WideMatrix<T>, linear: &[f64]) {
    let (cols, last) = (c.cols(), c.panel_count() - 1);
    let (whole, cut) = (Vector::splat(T::one()), c.used_lanes(last));
    for_panels!([c], cols, 8 * linear.len(), |panel, [c]| {
        let used = if panel == last { cut } else { whole };
        for (c, &term) in c.iter_mut().zip(linear) {
            *c = *c - used * T::of(term);
        }
        []
    });
}
