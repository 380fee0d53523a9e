//! How a solver works on many columns at once without knowing their layout.
//!
//! A solver whose columns are independent is written for one *chunk* of neighbouring columns. It
//! gets each matrix as a slice with one [`Vector`] for each row, and does the same arithmetic in
//! all the chunk's columns. How wide a chunk is, where its numbers lie and how the last one is
//! padded is known only to this folder.

use super::passes::for_panels;
use super::real::Real;
use super::vector::{LANES, Vector};
use super::wide_matrix::WideMatrix;

/// A range of neighbouring columns. It selects those columns from any matrix that is as wide as the
/// one that the pass goes over.
#[derive(Clone, Copy)]
pub struct Chunk {
    panel: usize,
    width: usize,
}

impl Chunk {
    /// This chunk's columns of `matrix`, as one vector for each row.
    #[inline(always)]
    pub fn of<T: Real>(self, matrix: &WideMatrix<T>) -> &[Vector<T>] {
        matrix.panel(self.panel)
    }

    /// Like [`Self::of`], for a matrix that may be
    /// [one column for all](WideMatrix::one_column_for_all).
    #[inline(always)]
    pub fn of_shared<T: Real>(self, matrix: &WideMatrix<T>) -> &[Vector<T>] {
        matrix.panel(self.panel.min(matrix.panel_count() - 1))
    }

    /// The number of columns in this chunk. [`Vector::get`] counts them from 0.
    #[inline(always)]
    pub fn width(self) -> usize {
        self.width
    }

    pub fn first_column(self) -> usize {
        self.panel * LANES
    }

    /// A vector with a one in each of this chunk's columns and zeros in the padding. Use it in
    /// place of a constant wherever the padding beyond the matrix's last column must stay zero.
    #[inline(always)]
    pub fn ones<T: Real>(self) -> Vector<T> {
        let mut ones = Vector::zero();
        ones.0[..self.width].fill(T::one());
        ones
    }

    /// For a pass over a copy of some columns of a larger matrix, returns the chunk that selects
    /// the same columns in the larger one. `first` is the column at which the copy begins, and must
    /// be the first column of a chunk.
    #[inline(always)]
    pub fn within_whole(self, first: usize) -> Self {
        Self { panel: self.panel + first / LANES, ..self }
    }

    /// The number of columns that a pass over `cols` columns works on, including the padding.
    pub fn padded(cols: usize) -> usize {
        cols.next_multiple_of(LANES)
    }
}

/// `for_chunks!(writes, cols, cost, f)` calls `f` with each [`Chunk`] and its columns of the
/// matrices in `writes`, on all cores, and adds up what `f` returns. `cost` is roughly the
/// multiply-adds for one column. It is a macro only to mark `f` `#[inline(always)]`, which compiles
/// `f` once for each instruction set.
macro_rules! for_chunks {
    ($writes:expr, $cols:expr, $cost:expr, $f:expr $(,)?) => {
        $crate::kernels::chunk_pass(
            $writes,
            $cols,
            $cost,
            #[inline(always)]
            $f,
        )
    };
}

/// `sum_chunks!(x, cost, f)` is [`for_chunks`] for a pass over `x` that writes nothing.
macro_rules! sum_chunks {
    ($x:expr, $cost:expr, $f:expr $(,)?) => {
        $crate::kernels::chunk_sum(
            $x,
            $cost,
            #[inline(always)]
            $f,
        )
    };
}
pub(crate) use {for_chunks, sum_chunks};

/// The function behind [`for_chunks`]. Call it directly only if `f` gains nothing from SIMD.
#[track_caller]
pub fn chunk_pass<T: Real, const W: usize, const S: usize>(
    writes: [&mut WideMatrix<T>; W],
    cols: usize,
    cost: usize,
    f: impl Fn(Chunk, [&mut [Vector<T>]; W]) -> [f64; S] + Sync,
) -> [f64; S] {
    for_panels!(writes, cols, cost, |panel, writes| {
        f(Chunk { panel, width: LANES.min(cols - panel * LANES) }, writes)
    })
}

/// The function behind [`sum_chunks`].
#[track_caller]
pub fn chunk_sum<T: Real, const S: usize>(
    x: &WideMatrix<T>,
    cost: usize,
    f: impl Fn(Chunk) -> [f64; S] + Sync,
) -> [f64; S] {
    let nothing: [&mut WideMatrix<f64>; 0] = [];
    x.sum_over_group(for_chunks!(nothing, x.cols(), cost, |chunk, []| f(chunk)))
}

impl<T: Real> WideMatrix<T> {
    /// Makes a matrix that can stand in for one of any width whose columns are all equal. It stores
    /// only one chunk, so read it with [`Chunk::of_shared`] or [`Self::get_shared`].
    pub fn one_column_for_all(rows: usize, entry: impl Fn(usize) -> f64 + Sync) -> Self {
        Self::from_fn(rows, LANES, |row, _| entry(row))
    }

    /// Like [`Self::get`], for a matrix that may be [one column for all](Self::one_column_for_all).
    pub fn get_shared(&self, row: usize, col: usize) -> f64 {
        self.get(row, if self.panel_count() > 1 { col } else { col % LANES })
    }

    /// The number of chunks, including those that other MPI processes hold.
    pub fn chunk_count(&self) -> usize {
        self.all_cols().div_ceil(LANES)
    }
}
