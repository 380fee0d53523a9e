//! A sparse matrix cut into bands of columns, where it lies.
//!
//! A product touches a column of a factor for every entry, in no useful order. Where the factor
//! outgrows the L2 cache, a band needs only a part of it.

use std::ops::Range;

use crate::kernels::cores::{parallel_chunks, part};
use crate::kernels::vector::LANES;
use crate::matrix::Sparse;

const BAND_BYTES: usize = 384 * 1024;

pub(super) struct Bands {
    pub count: usize,
    /// For each row, how many of its entries lie before each band but the first.
    cuts: Vec<u32>,
}

impl Bands {
    /// How many suit a factor of this rank, if a row must have `run` entries in each, on average.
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

    /// Of the factor that has a column for each of `v`'s.
    #[inline(always)]
    pub fn panels(&self, v: &Sparse, band: usize) -> Range<usize> {
        part(v.cols.div_ceil(LANES), self.count, band)
    }

    /// The entries that each row of a panel has in a band. Rows past the last have none.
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
