//! Solves W accurately for the final H, so that projecting V's own rows onto H gives W back.

use ndarray::Array2;

use super::halt::Halt;
use super::state::State;
use super::sweeping::Sweeping;
use crate::factorize::objective::Domain;
use crate::kernels::{Real, Scratch, Sweeper, Vector, for_chunks};

/// Solves W's subproblem thoroughly. Afterwards only the factors of `state` are up to date.
pub fn settle_w<T: Real>(state: &mut State<T>, halt: &Halt) {
    // If W may have any sign, every iteration has solved for it exactly. If it has a sum
    // constraint, its rows are coupled and these sweeps do not apply.
    if state.sub.w.domain != Domain::Nonnegative {
        return;
    }
    let mut sweeper = Sweeper::new(state.rank());
    let (cols, sub) = (state.x.w.cols(), &state.sub.w);
    sweeper.prepare_relaxed(&sub.q, relaxation(&sub.q));
    for_chunks!([&mut state.x.w], cols, 16 * sub.cost(), |chunk, [w]| {
        sweep_until_settled(&sweeper, chunk.of(&sub.c), w, halt);
        []
    });
}

/// The share of a full step that each sweep should take. If many components point nearly the same
/// way, full steps only pass the error from one to the next, and shorter ones converge sooner.
fn relaxation(q: &Array2<f64>) -> f64 {
    let cosine = |((k, l), q_kl): ((usize, usize), &f64)| q_kl / (q[[k, k]] * q[[l, l]]).sqrt();
    let cosines: f64 = q.indexed_iter().map(cosine).filter(|cosine| cosine.is_finite()).sum();
    (2.0 / (cosines / q.nrows() as f64).sqrt()).min(1.0)
}

/// Sweeps one chunk until it has converged. It uses Nesterov's momentum, which is reset whenever a
/// sweep moves further than the one before.
#[inline(always)]
fn sweep_until_settled<T: Real>(
    sweeper: &Sweeper<T>,
    c: &[Vector<T>],
    x: &mut [Vector<T>],
    halt: &Halt,
) {
    let mut previous = Scratch::new(x.len());
    previous.copy_from_slice(x);
    let (mut done, mut streak, mut last) = (0, 0.0, 0.0);
    Sweeping::THOROUGH.repeat(
        halt,
        #[inline(always)]
        || {
            // A well-conditioned chunk is done before momentum could help it.
            let is_slow = done > 8;
            if is_slow {
                let beta = T::of(streak / (streak + 3.0));
                for (x, previous) in x.iter_mut().zip(&mut *previous) {
                    (*x, *previous) = ((*x + (*x - *previous) * beta).positive(), *x);
                }
            }
            let moved = sweeper.sweep(c, x);
            streak = if moved < last && is_slow { streak + 1.0 } else { 0.0 };
            (done, last) = (done + 1, moved);
            moved
        },
    );
}
