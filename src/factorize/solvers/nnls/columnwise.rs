//! Support for methods in which every column has its own step length. All the columns of a chunk
//! iterate together, with SIMD.

use super::{Budget, Nnls};
use crate::factorize::objective::Subproblem;
use crate::kernels::{Real, Scratch, Vector, WideMatrix, for_chunks, multiply_chunk};

pub trait ColumnwiseMethod<T>: Sync {
    /// Called whenever Q may have changed.
    fn prepare(&mut self, _sub: &Subproblem<T>) {}

    /// Iterates on one chunk, and returns the number of iterations. Mark implementations
    /// `#[inline(always)]`, so that they are compiled for each instruction set.
    fn solve_chunk(&self, problem: ChunkProblem<T>, x: &mut [Vector<T>], budget: &Budget) -> u64;
}

/// The subproblem of one chunk of columns.
#[derive(Clone, Copy)]
pub struct ChunkProblem<'a, T> {
    pub q: &'a WideMatrix<T>,
    pub c: &'a [Vector<T>],
}

impl<T: Real> ChunkProblem<'_, T> {
    #[inline(always)]
    pub fn scratch<const N: usize>(self) -> [Scratch<Vector<T>>; N] {
        [(); N].map(|()| Scratch::new(self.c.len()))
    }

    /// `g` = QX − C. Returns the projected gradient norm.
    #[inline(always)]
    pub fn gradient(self, x: &[Vector<T>], g: &mut [Vector<T>]) -> f64 {
        multiply_chunk(self.q, x, g);
        let mut squares = Vector::zero();
        for ((g, &c), &x) in g.iter_mut().zip(self.c).zip(x) {
            *g = *g - c;
            squares += g.projected_at(x).squared();
        }
        squares.sum().sqrt()
    }

    /// Each column's ⟨d, Qd⟩. `qd` is working space.
    #[inline(always)]
    pub fn curvature(self, d: &[Vector<T>], qd: &mut [Vector<T>]) -> Vector<T> {
        multiply_chunk(self.q, d, qd);
        dots(d, qd)
    }
}

/// The inner product of each column of `a` with the same column of `b`.
#[inline(always)]
pub fn dots<T: Real>(a: &[Vector<T>], b: &[Vector<T>]) -> Vector<T> {
    let mut sums = Vector::zero();
    for (&a, &b) in a.iter().zip(b) {
        sums += a * b;
    }
    sums
}

/// `a / b` where `b` is positive, and `otherwise` elsewhere.
#[inline(always)]
pub fn ratio<T: Real>(a: Vector<T>, b: Vector<T>, otherwise: f64) -> Vector<T> {
    b.if_positive(a / b, Vector::splat(T::of(otherwise)))
}

/// X ← P[X + D·diag(`lengths`)].
#[inline(always)]
pub fn move_along<T: Real>(x: &mut [Vector<T>], d: &[Vector<T>], lengths: Vector<T>) {
    for (x, &d) in x.iter_mut().zip(d) {
        *x = (*x + d * lengths).positive();
    }
}

/// Makes a subproblem solver of a [`ColumnwiseMethod`].
pub struct Columnwise<M>(pub M);

impl<T: Real, M: ColumnwiseMethod<T>> Nnls<T> for Columnwise<M> {
    fn solve(&mut self, sub: &Subproblem<T>, x: &mut WideMatrix<T>, budget: &Budget) -> u64 {
        if budget.is_met_by(sub, x) {
            return 0;
        }
        self.0.prepare(sub);
        let (method, cols, chunks) = (&self.0, x.cols(), x.chunk_count());
        let budget = budget.shared_by(chunks);
        let [total] = for_chunks!([x], cols, 8 * sub.cost(), |chunk, [x]| {
            let problem = ChunkProblem { q: &sub.q_wide, c: chunk.of(&sub.c) };
            [method.solve_chunk(problem, x, &budget) as f64]
        });
        (total as u64).div_ceil(chunks as u64)
    }
}
