//! Sweeps of HALS that give a fit its start.

use ndarray::Array2;

use super::halt::Halt;
use super::sweeping::Sweeping;
use crate::factorize::objective::Subproblem;
use crate::kernels::{Real, Scratch, Sweeper, Vector, WideMatrix, for_chunks, multiply_chunk};

/// Makes a fixed number of sweeps over `x`.
pub fn sweep_repeatedly<T: Real>(sub: &Subproblem<T>, x: &mut WideMatrix<T>, sweeps: usize) {
    let (cols, mut sweeper) = (x.cols(), Sweeper::new(x.rows()));
    sweeper.prepare(&sub.q);
    for_chunks!([x], cols, sweeps * sub.cost(), |chunk, [x]| {
        (0..sweeps).for_each(|_| _ = sweeper.sweep(chunk.of(&sub.c), x));
        []
    });
}

/// Makes up to `sweeps` sweeps over X for the subproblem whose C is `mixing`·`vectors`, and then
/// moves X further by β times the change that they made. C is formed only one chunk at a time.
/// Returns ⟨C,X⟩.
pub fn over_relax<T: Real>(
    q: &Array2<f64>,
    (mixing, vectors): (&WideMatrix<T>, &WideMatrix<T>),
    x: &mut WideMatrix<T>,
    beta: f64,
    sweeps: usize,
    halt: &Halt,
) -> f64 {
    let (rank, beta, mut sweeper) = (q.nrows(), T::of(beta), Sweeper::new(q.nrows()));
    sweeper.prepare(q);
    let [overlap] = for_chunks!([x], vectors.cols(), 4 * rank * (rank + 16), |chunk, [x]| {
        let (mut c, mut old, mut overlap) =
            (Scratch::new(rank), Scratch::new(rank), Vector::zero());
        multiply_chunk(mixing, chunk.of(vectors), &mut c);
        old.copy_from_slice(x);
        Sweeping::rough(sweeps).repeat(halt, || sweeper.sweep(&c, x));
        for ((x, &old), &c) in x.iter_mut().zip(&*old).zip(&*c) {
            *x = (*x + (*x - old) * beta).positive();
            overlap += c * *x;
        }
        [overlap.sum()]
    });
    overlap
}
