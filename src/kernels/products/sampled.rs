//! AᵀX at the entries of a sparse V, and nowhere else.

use pulp::{Simd, WithSimd};

use crate::kernels::real::Real;
use crate::kernels::simd::dispatch;

/// The entries of some rows of V. The columns of `a` and `x` are `stride` apart, padded with zeros.
pub(super) struct Sampled<'a, T> {
    pub starts: &'a [usize],
    pub indices: &'a [u32],
    pub a: &'a [T],
    /// A column for each of the rows.
    pub x: &'a [T],
    pub rank: usize,
    pub stride: usize,
    /// Gets a number for each entry.
    pub y: &'a mut [T],
}

impl<T: Real> Sampled<'_, T> {
    #[inline(never)]
    pub fn run(self) {
        dispatch(self);
    }

    /// Columns are `WIDTH` registers long, or as long as `width` says if that is zero.
    #[inline(always)]
    fn dots<S: Simd, const WIDTH: usize>(self, simd: S, width: usize) {
        let Self { starts, indices, stride, y, .. } = self;
        let [a, x] = [self.a, self.x].map(bytemuck::cast_slice::<T, T::Register<S>>);
        let width = if WIDTH > 0 { WIDTH } else { width };
        let pitch = stride * size_of::<T>() / size_of::<T::Register<S>>();
        for (span, x) in starts.windows(2).zip(x.chunks_exact(pitch)) {
            let (span, x) = (span[0] - starts[0]..span[1] - starts[0], &x[..width]);
            for (y, &index) in y[span.clone()].iter_mut().zip(&indices[span]) {
                let column = &a[index as usize * pitch..][..width];
                let mut sum = T::splat(simd, T::zero());
                for register in 0..width {
                    sum = T::fma(simd, column[register], x[register], sum);
                }
                *y = T::total(simd, sum);
            }
        }
    }
}

impl<T: Real> WithSimd for Sampled<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        match (self.rank * size_of::<T>()).div_ceil(size_of::<T::Register<S>>()) {
            1 => self.dots::<S, 1>(simd, 1),
            2 => self.dots::<S, 2>(simd, 2),
            3 => self.dots::<S, 3>(simd, 3),
            width => self.dots::<S, 0>(simd, width),
        }
    }
}
