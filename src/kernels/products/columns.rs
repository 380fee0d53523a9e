//! A factor in column-major order, which is how the products with a sparse V read and write it.

use std::ops::Range;

use crate::kernels::cores::parallel_chunks;
use crate::kernels::real::Real;
use crate::kernels::scratch::Scratch;
use crate::kernels::simd::Instructions;
use crate::kernels::transpose::transpose;
use crate::kernels::vector::{LANES, Vector};
use crate::kernels::wide_matrix::WideMatrix;

/// The columns of some panels one after another, each padded with zeros to whole registers.
pub(super) struct Columns<T> {
    pub values: Scratch<T>,
    /// The length of a column with its padding.
    pub stride: usize,
}

impl<T: Real> Columns<T> {
    pub fn stride_for(rank: usize) -> usize {
        rank.next_multiple_of(Instructions::current().fitting(rank * size_of::<T>()).lanes::<T>())
    }

    pub fn zeros(rank: usize, panels: usize) -> Self {
        let stride = Self::stride_for(rank);
        let mut values = Scratch::new(panels * LANES * stride);
        values.fill(T::zero());
        Self { values, stride }
    }

    pub fn of(a: &WideMatrix<T>) -> Self {
        Self::of_panels(a, 0..a.panel_count())
    }

    pub fn of_panels(a: &WideMatrix<T>, panels: Range<usize>) -> Self {
        let stride = Self::stride_for(a.rows());
        let mut values = Scratch::new(panels.len() * LANES * stride);
        let cost = 8 * values.len();
        parallel_chunks(&mut values, LANES * stride, cost, |panel, out| {
            if stride > a.rows() {
                out.fill(T::zero());
            }
            write_columns(a.panel(panels.start + panel), out, stride);
        });
        Self { values, stride }
    }

    /// Overwrites the first [`LANES`] columns with those of `panel`.
    pub fn load(&mut self, panel: &[Vector<T>]) {
        write_columns(panel, &mut self.values, self.stride);
    }

    /// Copies the columns of one panel to `out`, in the layout of a [`WideMatrix`].
    pub fn store(&self, panel: usize, out: &mut [Vector<T>]) {
        let (from, rank) = (&self.values[panel * LANES * self.stride..], out.len());
        transpose((from, self.stride), (bytemuck::cast_slice_mut(out), LANES), LANES, rank);
    }
}

fn write_columns<T: Real>(panel: &[Vector<T>], out: &mut [T], stride: usize) {
    transpose((bytemuck::cast_slice(panel), LANES), (out, stride), panel.len(), LANES);
}
