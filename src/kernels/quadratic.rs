//! The passes over X that the problem min ½⟨X,QX⟩ − ⟨C,X⟩, X ≥ 0, needs. Each multiplies by Q and
//! takes its sums while the columns are still in the cache.

use super::chunk::{for_chunks, sum_chunks};
use super::real::Real;
use super::scratch::Scratch;
use super::tile::multiply_chunk;
use super::vector::Vector;
use super::wide_matrix::WideMatrix;

#[derive(Clone, Copy)]
pub struct Quadratic<'a, T> {
    pub q: &'a WideMatrix<T>,
    pub c: &'a WideMatrix<T>,
}

impl<T: Real> Quadratic<'_, T> {
    /// Roughly the multiply-adds for each column in one pass.
    pub fn cost(self) -> usize {
        self.q.rows() * (self.q.rows() + 16)
    }

    /// Sets `g` to QX − C. Returns the sum of the squares of the projected gradient.
    pub fn gradient(self, x: &WideMatrix<T>, g: &mut WideMatrix<T>) -> f64 {
        let [squares] = for_chunks!([g], x.cols(), self.cost(), |chunk, [g]| {
            let x = chunk.of(x);
            multiply_chunk(self.q, x, g);
            let mut squares = Vector::zero();
            for ((g, &c), &x) in g.iter_mut().zip(chunk.of(self.c)).zip(x) {
                *g = *g - c;
                squares += g.projected_at(x).squared();
            }
            [squares.sum()]
        });
        squares
    }

    /// Returns the sum of the squares of the projected gradient, ⟨C,X⟩, and the number of entries
    /// above `zero`.
    pub fn evaluate(self, x: &WideMatrix<T>, zero: T) -> [f64; 3] {
        sum_chunks!(x, self.cost(), |chunk| {
            let (x, mut qx) = (chunk.of(x), Scratch::new(x.rows()));
            multiply_chunk(self.q, x, &mut qx);
            let [mut squares, mut overlap, mut count] = [Vector::zero(); 3];
            for ((&qx, &c), &x) in qx.iter().zip(chunk.of(self.c)).zip(x) {
                squares += (qx - c).projected_at(x).squared();
                overlap += c * x;
                count += x.above(zero);
            }
            [squares.sum(), overlap.sum(), count.sum()]
        })
    }

    /// Returns only ⟨C,X⟩. It claims the same cost as [`Self::evaluate`], so that the work is split
    /// into the same partial sums and the two agree to the last bit.
    pub fn overlap(self, x: &WideMatrix<T>) -> f64 {
        let [overlap] = sum_chunks!(x, self.cost(), |chunk| {
            let mut overlap = Vector::zero();
            for (&c, &x) in chunk.of(self.c).iter().zip(chunk.of(x)) {
                overlap += c * x;
            }
            [overlap.sum()]
        });
        overlap
    }

    /// Sets `qd` to QD, and returns ⟨G,D⟩, ⟨D,D⟩ and ⟨D,QD⟩. With a `step`, it first sets `d` to
    /// the projected gradient direction, max(0, X − step·G) − X.
    pub fn along(
        self,
        [x, g]: [&WideMatrix<T>; 2],
        step: Option<T>,
        [d, qd]: [&mut WideMatrix<T>; 2],
    ) -> [f64; 3] {
        for_chunks!([d, qd], x.cols(), self.cost(), |chunk, [d, qd]| {
            let [mut slope, mut length, mut curvature] = [Vector::zero(); 3];
            for ((d, &x), &g) in d.iter_mut().zip(chunk.of(x)).zip(chunk.of(g)) {
                if let Some(step) = step {
                    *d = (x - g * step).positive() - x;
                }
                slope += g * *d;
                length += d.squared();
            }
            multiply_chunk(self.q, d, qd);
            for (&d, &qd) in d.iter().zip(&*qd) {
                curvature += d * qd;
            }
            [slope.sum(), length.sum(), curvature.sum()]
        })
    }
}
