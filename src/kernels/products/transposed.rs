//! The transpose of V, on all cores.

use bytemuck::Pod;

use super::reading::rows_by_work;
use crate::kernels::cores::{Disjoint, MAX_TASKS, parallel_chunks, parallel_vec};
use crate::matrix::{Dense, Matrix, Sparse, Values, with_values};

/// How many entries ahead the slots of the result are prefetched.
const AHEAD: usize = 24;

pub fn transposed(v: &Matrix) -> Matrix {
    match v {
        Matrix::Streamed(_) => v.transposed(),
        Matrix::Sparse(sparse) => Matrix::Sparse(of_sparse(sparse)),
        Matrix::Dense(Dense { rows, cols, values }) => with_values!(values, values => {
            let mut moved = parallel_vec(values.len(), |_| 0.0);
            parallel_chunks(&mut moved, 16 * rows, 16 * values.len(), |strip, out| {
                for (row, values) in values.chunks(*cols).enumerate() {
                    out[row..].iter_mut().step_by(*rows).zip(&values[16 * strip..]).for_each(|(to, from)| *to = *from);
                }
            });
            Matrix::Dense(Dense::new(*cols, *rows, moved))
        }),
    }
}

pub(super) fn of_sparse(v: &Sparse) -> Sparse {
    with_values!(&v.values, values => counting_sort(v, values))
}

/// Transposes by a parallel counting sort. Each task takes a range of rows, and writes to its own
/// range of slots in each column.
fn counting_sort<N: Pod + Send + Sync>(v: &Sparse, values: &[N]) -> Sparse
where
    Values: From<Vec<N>>,
{
    let count = values.len();
    let tasks = (count / (8 * v.cols)).min(count / 16_000).clamp(2, MAX_TASKS / 2);
    let rows = |task| rows_by_work(v, 1, tasks, task);
    let mut next = parallel_vec(tasks * v.cols, |_| 0_usize);
    parallel_chunks(&mut next, v.cols, 16 * count, |task, counts| {
        let entries = v.starts[rows(task).start]..v.starts[rows(task).end];
        v.indices[entries].iter().for_each(|&col| counts[col as usize] += 1);
    });
    let mut starts = vec![0; v.cols + 1];
    for counts in next.chunks_mut(v.cols) {
        for (count, length) in counts.iter_mut().zip(&mut starts[1..]) {
            (*count, *length) = (*length, *length + *count);
        }
    }
    (0..v.cols).for_each(|col| starts[col + 1] += starts[col]);

    let (mut indices, mut moved) =
        (parallel_vec(count, |_| 0), parallel_vec(count, |_| N::zeroed()));
    let targets = (Disjoint::new(&mut indices), Disjoint::new(&mut moved));
    parallel_chunks(&mut next, v.cols, 64 * count, |task, next| {
        next.iter_mut().zip(&starts).for_each(|(next, start)| *next += start);
        for row in rows(task) {
            for at in v.span(row) {
                // The slots are scattered over the whole result, so without a prefetch every write
                // would miss the cache.
                let later = next[v.indices[(at + AHEAD).min(count - 1)] as usize];
                targets.0.prefetch(later);
                targets.1.prefetch(later);
                let slot = &mut next[v.indices[at] as usize];
                // SAFETY: the counts give every entry a slot of its own.
                unsafe {
                    targets.0.part(*slot..*slot + 1)[0] = row as u32;
                    targets.1.part(*slot..*slot + 1)[0] = values[at];
                }
                *slot += 1;
            }
        }
    });
    Sparse { cols: v.rows(), starts, indices, values: moved.into() }
}
