//! Coordinate-descent sweeps over the rows of one panel: the inner loop of HALS.
//!
//! Row k becomes max(0, (c_k − Σ_{j≠k} q_kj x_j) / q_kk), where the rows before k already have
//! their new values. The rows are taken a tile at a time. The terms that do not depend on the
//! tile's new values are formed first, as one matrix product. The tile's rows are then finished in
//! order, in registers, each adding its term to the later ones.

use ndarray::Array2;
use pulp::{Simd, WithSimd};

use super::real::Real;
use super::simd::dispatch;
use super::tile::{accumulate, tallest, tiles, with_height};
use super::vector::{Vector, registers_per_vector};
use super::wide_matrix::WideMatrix;

const TALLEST_TILE: usize = 12;

/// Q, rearranged for sweeping.
pub struct Sweeper<T> {
    /// The weight of x_j in the new x_k, which is −q_kj / q_kk for a full step. The diagonal has
    /// the share of the old x_k that is kept. Weights that are in `triangle` are zero here.
    known: WideMatrix<T>,
    /// For each row, the weights of the earlier rows of its own tile, whose new values are not
    /// known until the tile is finished.
    triangle: Vec<[T; TALLEST_TILE]>,
    inverse_diagonal: Vec<T>,
}

impl<T: Real> Sweeper<T> {
    pub fn new(rank: usize) -> Self {
        Self {
            known: WideMatrix::zeros(rank, rank),
            triangle: vec![[T::zero(); TALLEST_TILE]; rank],
            inverse_diagonal: vec![T::zero(); rank],
        }
    }

    /// Sets the Q for the sweeps that follow.
    pub fn prepare(&mut self, q: &Array2<f64>) {
        self.prepare_relaxed(q, 1.0);
    }

    /// Like [`Self::prepare`], for under-relaxed sweeps: each row moves only this `share` of the
    /// way to its best value.
    pub fn prepare_relaxed(&mut self, q: &Array2<f64>, share: f64) {
        dispatch(Prepare(self, q, share));
    }

    /// Makes one sweep over the panel `x`. Returns the squared distance that `x` moved.
    #[inline(never)]
    pub fn sweep(&self, c: &[Vector<T>], x: &mut [Vector<T>]) -> f64 {
        dispatch(Sweep { q: self, c, x })
    }
}

struct Prepare<'a, T>(&'a mut Sweeper<T>, &'a Array2<f64>, f64);

impl<T: Real> WithSimd for Prepare<'_, T> {
    type Output = ();

    fn with_simd<S: Simd>(self, _: S) {
        let Self(sweeper, q, share) = self;
        for tile in tiles::<S>(q.nrows(), 2) {
            for k in tile.clone() {
                // If q_kk is zero, the component has vanished from the other factor. Its row then
                // has no best value, and is left as it is.
                let (inverse, kept) = match q[[k, k]] <= T::TINY.wide() {
                    true => (0.0, 1.0),
                    false => (share / q[[k, k]], 1.0 - share),
                };
                sweeper.inverse_diagonal[k] = T::of(inverse);
                for (j, q_kj) in q.row(k).iter().enumerate() {
                    let mut weight = if j == k { kept } else { -q_kj * inverse };
                    if (tile.start..k).contains(&j) {
                        sweeper.triangle[k][j - tile.start] = T::of(weight);
                        weight = 0.0;
                    }
                    sweeper.known.set(k, j, weight);
                }
            }
        }
    }
}

struct Sweep<'a, T> {
    q: &'a Sweeper<T>,
    c: &'a [Vector<T>],
    x: &'a mut [Vector<T>],
}

/// Runs `$body` for each `$row` below `$rows`, unrolled so that the tile stays in registers.
macro_rules! unrolled {
    ($row:ident < $rows:expr => $body:block) => {
        unrolled!(@ $row, $rows, $body, 0 1 2 3 4 5 6 7 8 9 10 11)
    };
    (@ $row:ident, $rows:expr, $body:block, $($n:literal)*) => {
        $(if const { $n < $rows } {
            let $row: usize = std::cmp::min($n, $rows - 1);
            $body
        })*
    };
}

impl<T: Real> Sweep<'_, T> {
    #[inline(always)]
    fn tile<S: Simd, const ROWS: usize>(
        &mut self,
        simd: S,
        first: usize,
        strip: usize,
        moved: &mut [T::Register<S>; 2],
    ) {
        let zero = T::splat(simd, T::zero());
        let mut tile = [[zero; 2]; ROWS];
        let (c, inverse) = (&self.c[first..][..ROWS], &self.q.inverse_diagonal[first..][..ROWS]);
        for row in 0..ROWS {
            for half in 0..2 {
                let c = c[row].registers::<S>()[2 * strip + half];
                tile[row][half] = T::fma(simd, c, T::splat(simd, inverse[row]), zero);
            }
        }
        let known = (&self.q.known.vectors[..], self.x.len(), first);
        accumulate(simd, &mut tile, known, (self.x, strip), None);

        let (x, triangle) = (&mut self.x[first..][..ROWS], &self.q.triangle[first..][..ROWS]);
        unrolled!(row < ROWS => {
            let new = [T::positive(simd, tile[row][0]), T::positive(simd, tile[row][1])];
            for later in row + 1..ROWS {
                let weight = T::splat(simd, triangle[later][row]);
                tile[later][0] = T::fma(simd, weight, new[0], tile[later][0]);
                tile[later][1] = T::fma(simd, weight, new[1], tile[later][1]);
            }
            for half in 0..2 {
                let cell = &mut x[row].registers_mut::<S>()[2 * strip + half];
                let change = T::minus(simd, new[half], *cell);
                moved[half] = T::fma(simd, change, change, moved[half]);
                *cell = new[half];
            }
        });
    }
}

impl<T: Real> WithSimd for Sweep<'_, T> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) -> f64 {
        let mut moved = [T::splat(simd, T::zero()); 2];
        for span in tiles::<S>(self.x.len(), 2) {
            for strip in 0..registers_per_vector::<T, S>() / 2 {
                with_height!(tallest::<S>(2), span.len(), ROWS => {
                    self.tile::<S, ROWS>(simd, span.start, strip, &mut moved)
                });
            }
        }
        T::total(simd, T::plus(simd, moved[0], moved[1])).wide()
    }
}
