//! Cuts a sparse matrix into bands of columns, without copying it.
//!
//! For every entry of V, a product reads or writes one column of a factor, in no useful order. That
//! is slow if the factor is larger than the L2 cache. The entries of one band need only a part of
//! the factor, which fits.

use std::ops::Range;

use crate::kernels::cores::{parallel_chunks, part};
use crate::kernels::vector::LANES;
use crate::matrix::Sparse;

/// The size to aim at for a band's part of the factor.
const BAND_BYTES: usize = 384 * 1024;

pub(super) struct Bands {
    pub count: usize,
    /// For each row, how many of its entries lie before each band but the first.
    cuts: Vec<u32>,
}

impl Bands {
    /// The number of bands for a factor of this rank. It is kept low enough that an average row has
    /// at least `run` entries in each band.
    pub fn count_for(v: &Sparse, rank: usize, run: usize) -> usize {
        let wanted = v.cols * (4 * rank).next_multiple_of(64) / BAND_BYTES;
        let count = wanted.min(v.indices.len() / (run * v.rows())).min(v.cols.div_ceil(LANES));
        if count < 3 { 1 } else { count }
    }

    pub fn new(v: &Sparse, count: usize) -> Self {
        let (mut bands, mut cuts) =
            (Self { count, cuts: Vec::new() }, vec![0; (count - 1) * v.rows()]);
        let cost = 200 * cuts.len();
        parallel_chunks(&mut cuts, (count - 1).max(1), cost, |row, cuts| {
            let indices = &v.indices[v.span(row)];
            for (band, cut) in (1..).zip(cuts) {
                let first = bands.panels(v, band).start * LANES;
                *cut = indices.partition_point(|&col| (col as usize) < first) as u32;
            }
        });
        bands.cuts = cuts;
        bands
    }

    /// The panels that a band covers, in the factor that has a column for each column of `v`.
    #[inline(always)]
    pub fn panels(&self, v: &Sparse, band: usize) -> Range<usize> {
        part(v.cols.div_ceil(LANES), self.count, band)
    }

    /// For each of the rows of `v` that belong to `panel`, the range of its entries that lie in
    /// `band`. The range is empty for rows past the last.
    #[inline(always)]
    pub fn runs(&self, v: &Sparse, band: usize, panel: usize) -> [Range<usize>; LANES] {
        let (mut runs, cuts) = ([const { 0..0 }; LANES], self.count - 1);
        for (run, row) in runs.iter_mut().zip(panel * LANES..v.rows()) {
            let before = |band: usize| match band {
                0 => v.starts[row],
                _ if band > cuts => v.starts[row + 1],
                _ => v.starts[row] + self.cuts[row * cuts + band - 1] as usize,
            };
            *run = before(band)..before(band + 1);
        }
        runs
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.cuts[..])
    }
}
