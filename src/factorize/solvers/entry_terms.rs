//! A penalty as each entry of one factor feels it.

use crate::factorize::objective::{Bound, EntryPull};
use crate::kernels::{LANES, Real, Vector, WideMatrix, for_panels};

/// Each entry x pays `linear`·x + ½·`quadratic`·x². If all columns pay alike, one panel serves
/// them.
pub struct EntryTerms<T> {
    linear: WideMatrix<T>,
    quadratic: WideMatrix<T>,
    /// Whether any quadratic term is above zero.
    pub is_curved: bool,
}

/// The terms of one panel.
#[derive(Clone, Copy)]
pub struct ChunkTerms<'a, T> {
    pub linear: &'a [Vector<T>],
    pub quadratic: &'a [Vector<T>],
}

impl<T: Real> EntryTerms<T> {
    /// The `bound`'s terms for whole components apply to the factor with each column multiplied by
    /// its entry of `scales`.
    pub fn new(bound: Bound, scales: Option<&WideMatrix<f64>>) -> Self {
        let terms = &bound.components;
        let (rank, cols) = (terms.linear.len(), scales.map_or(LANES, WideMatrix::cols));
        let scale = |col| scales.map_or(1.0, |scales| scales.get(0, col));
        let linear = WideMatrix::from_fn(rank, cols, |k, col| terms.linear[k] * scale(col));
        let quadratic =
            WideMatrix::from_fn(rank, cols, |k, col| terms.quadratic[k] * scale(col).powi(2));
        let shared = Self { is_curved: quadratic.max_abs() > 0.0, linear, quadratic };
        bound.entries.into_iter().fold(shared, Self::with_pull)
    }

    fn with_pull(self, EntryPull { ridge, centre }: EntryPull) -> Self {
        let [mut linear, mut quadratic] =
            [(); 2].map(|()| WideMatrix::zeros(ridge.rows(), ridge.cols()));
        for_panels!([&mut linear, &mut quadratic], ridge.cols(), 16 * ridge.rows(), |panel,
                                                                                     [
            linear,
            quadratic,
        ]| {
            let (own, ridge, centre) = (self.panel(panel), ridge.panel(panel), centre.panel(panel));
            for k in 0..ridge.len() {
                linear[k] = own.linear[k] - (ridge[k] * centre[k]).map(T::of);
                quadratic[k] = own.quadratic[k] + ridge[k].map(T::of);
            }
            []
        });
        Self { linear, quadratic, is_curved: true }
    }

    /// The linear and the quadratic coefficients of one column.
    pub fn column(&self, col: usize) -> [Vec<f64>; 2] {
        let col = if self.linear.panel_count() > 1 { col } else { col % LANES };
        [&self.linear, &self.quadratic]
            .map(|terms| (0..terms.rows()).map(|k| terms.get(k, col)).collect())
    }

    #[inline(always)]
    pub fn panel(&self, index: usize) -> ChunkTerms<'_, T> {
        let index = index.min(self.linear.panel_count() - 1);
        ChunkTerms { linear: self.linear.panel(index), quadratic: self.quadratic.panel(index) }
    }
}

impl<T: Real> ChunkTerms<'_, T> {
    /// The gradient, where row `k` is `x`.
    #[inline(always)]
    pub fn slope(&self, x: Vector<T>, k: usize) -> Vector<T> {
        x * self.quadratic[k] + self.linear[k]
    }
}
