//! The penalties and the prior of one factor, as a linear and a quadratic term for each entry.

use crate::factorize::objective::{Bound, EntryPull};
use crate::kernels::Chunk;
use crate::kernels::{Real, Vector, WideMatrix, for_chunks};

/// Each entry x adds `linear`·x + ½·`quadratic`·x² to the objective. If the terms are the same in
/// all columns, only one chunk of them is stored.
pub struct EntryTerms<T> {
    linear: WideMatrix<T>,
    quadratic: WideMatrix<T>,
    /// Whether any quadratic term is above zero.
    pub is_curved: bool,
}

/// The terms of one chunk.
#[derive(Clone, Copy)]
pub struct ChunkTerms<'a, T> {
    pub linear: &'a [Vector<T>],
    pub quadratic: &'a [Vector<T>],
}

impl<T: Real> EntryTerms<T> {
    /// Expands `bound` to single entries. If there are `scales`, the bound's terms for whole
    /// components apply to the factor after each column has been multiplied by its scale.
    pub fn new(bound: Bound, scales: Option<&WideMatrix<f64>>) -> Self {
        let terms = &bound.components;
        let rank = terms.linear.len();
        let [linear, quadratic] =
            [(&terms.linear, 1), (&terms.quadratic, 2)].map(|(terms, power)| match scales {
                Some(scales) => WideMatrix::from_fn(rank, scales.cols(), |k, col| {
                    terms[k] * scales.get(0, col).powi(power)
                }),
                None => WideMatrix::one_column_for_all(rank, |k| terms[k]),
            });
        let shared = Self { is_curved: quadratic.max_abs() > 0.0, linear, quadratic };
        bound.entries.into_iter().fold(shared, Self::with_pull)
    }

    /// Adds ½·`ridge`·(x − `centre`)² for each entry x, without its constant part.
    fn with_pull(self, EntryPull { ridge, centre }: EntryPull) -> Self {
        let [mut linear, mut quadratic] =
            [(); 2].map(|()| WideMatrix::zeros(ridge.rows(), ridge.cols()));
        let (writes, cost) = ([&mut linear, &mut quadratic], 16 * ridge.rows());
        for_chunks!(writes, ridge.cols(), cost, |chunk, [linear, quadratic]| {
            let (own, ridge, centre) = (self.of(chunk), chunk.of(ridge), chunk.of(centre));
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
        [&self.linear, &self.quadratic]
            .map(|terms| (0..terms.rows()).map(|k| terms.get_shared(k, col)).collect())
    }

    #[inline(always)]
    pub fn of(&self, chunk: Chunk) -> ChunkTerms<'_, T> {
        ChunkTerms {
            linear: chunk.of_shared(&self.linear),
            quadratic: chunk.of_shared(&self.quadratic),
        }
    }
}

impl<T: Real> ChunkTerms<'_, T> {
    /// The derivative of the terms of row `k`, when that row has the values `x`.
    #[inline(always)]
    pub fn slope(&self, x: Vector<T>, k: usize) -> Vector<T> {
        x * self.quadratic[k] + self.linear[k]
    }
}
