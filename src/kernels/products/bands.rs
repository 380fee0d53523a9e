//! A sparse V, rearranged for its two products.
//!
//! A product reads a column of A for every entry of V, in no useful order. Where A outgrows the L2
//! cache, V is cut into bands that each need only a part of A.

use std::borrow::Cow;
use std::ops::Range;

use bytemuck::Pod;

use crate::kernels::cores::{Disjoint, parallel, parallel_chunks, part};
use crate::kernels::line::LANES;
use crate::kernels::side::Side;
use crate::matrix::{Sparse, Values, with_values};

const BAND_BYTES: usize = 384 * 1024;
/// Shorter runs of entries cost more in overhead than the cache saves.
const SHORTEST_RUN: usize = 32;
/// Up to this many bytes of entries, a further copy of them is always affordable.
const SMALL_COPY: usize = 64 << 20;

/// The part of V that multiplies some columns of A, with a row for each column of the result.
pub(super) struct Band<'a> {
    /// The column of A that this band's column 0 stands for: the first of a panel.
    pub first: usize,
    pub entries: Cow<'a, Sparse>,
}

pub(super) fn bands(v: &Sparse, side: Side, rank: usize) -> Vec<Band<'_>> {
    let (depth, width) = if side == Side::W { (v.cols, v.rows()) } else { (v.rows(), v.cols) };
    let column_bytes = (4 * rank).next_multiple_of(64);
    let count = (depth * column_bytes / BAND_BYTES).min(v.indices.len() / (SHORTEST_RUN * width));
    let count = count.min(depth.div_ceil(LANES));
    let affordable = matches!(v.values, Values::F32(_)) || 12 * v.indices.len() <= SMALL_COPY;
    if side == Side::W && (count < 3 || !affordable) {
        return vec![Band { first: 0, entries: Cow::Borrowed(v) }];
    }
    let count = if count < 3 { 1 } else { count };
    let mut bands = vec![None; count];
    let cut = |index| {
        let panels = part(depth.div_ceil(LANES), count, index);
        let span = panels.start * LANES..depth.min(panels.end * LANES);
        let first = span.start;
        let entries = with_values!(&v.values, values => match side {
            Side::W => columns(v, values, span),
            Side::H => transposed_rows(v, values, span, count == 1),
        });
        Some((first, entries))
    };
    match &mut bands[..] {
        [only] => *only = cut(0),
        bands => {
            parallel_chunks(bands, 1, 16 * v.indices.len(), |index, band| band[0] = cut(index))
        }
    }
    bands
        .into_iter()
        .flatten()
        .map(|(first, entries)| Band { first, entries: Cow::Owned(entries) })
        .collect()
}

/// The entries of a row of `v` that lie in these columns.
fn within(v: &Sparse, row: usize, cols: &Range<usize>) -> Range<usize> {
    let span = v.span(row);
    let before = |col: usize| {
        span.start + v.indices[span.clone()].partition_point(|&at| (at as usize) < col)
    };
    before(cols.start)..before(cols.end)
}

fn columns<N: Pod>(v: &Sparse, values: &[N], cols: Range<usize>) -> Sparse
where
    Values: From<Vec<N>>,
{
    let spans: Vec<_> = (0..v.rows()).map(|row| within(v, row, &cols)).collect();
    let count = spans.iter().map(Range::len).sum();
    let (mut starts, mut indices, mut kept) =
        (vec![0], Vec::with_capacity(count), Vec::with_capacity(count));
    for span in spans {
        indices.extend(v.indices[span.clone()].iter().map(|col| col - cols.start as u32));
        kept.extend_from_slice(&values[span]);
        starts.push(indices.len());
    }
    Sparse { cols: cols.len(), starts, indices, values: kept.into() }
}

/// With `shared`, the work is split by columns over the job's threads.
fn transposed_rows<N: Pod + Send + Sync>(
    v: &Sparse,
    values: &[N],
    rows: Range<usize>,
    shared: bool,
) -> Sparse
where
    Values: From<Vec<N>>,
{
    let entries = &v.indices[v.starts[rows.start]..v.starts[rows.end]];
    let (count, starts) = (entries.len(), Sparse::bucket_starts(v.cols, entries));
    let (mut indices, mut moved) = (vec![0; count], bytemuck::zeroed_vec::<N>(count));
    let tasks = if shared { (count / rows.len() / 8).clamp(1, 4).next_power_of_two() } else { 1 };
    let first_col = |task: usize| starts.partition_point(|&start| start < count * task / tasks);
    let targets = (Disjoint::new(&mut indices), Disjoint::new(&mut moved));
    parallel(tasks, 16 * count, &|task| {
        let cols = first_col(task)..first_col(task + 1);
        let mine = starts[cols.start]..starts[cols.end];
        // SAFETY: the tasks' columns, and so their entries, do not overlap.
        let (indices, moved) =
            unsafe { (targets.0.part(mine.clone()), targets.1.part(mine.clone())) };
        let mut next: Vec<usize> =
            starts[cols.clone()].iter().map(|start| start - mine.start).collect();
        for row in rows.clone() {
            let span = if tasks == 1 { v.span(row) } else { within(v, row, &cols) };
            for (&col, &value) in v.indices[span.clone()].iter().zip(&values[span]) {
                let slot = &mut next[col as usize - cols.start];
                (indices[*slot], moved[*slot]) = ((row - rows.start) as u32, value);
                *slot += 1;
            }
        }
    });
    Sparse { cols: rows.len(), starts, indices, values: moved.into() }
}
