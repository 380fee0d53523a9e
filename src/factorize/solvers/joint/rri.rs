//! Rank-one residue iteration: HALS in the order of Han et al. 2010, (1.12) and (1.13).
//!
//! For t = 1, …, r it solves for h_t and then for w_t. Each needs a product of V with the vector
//! that has just changed, so an iteration reads V 2r times, where `hals` reads it twice.

use crate::factorize::objective::{SIDES, other};
use crate::factorize::solvers::halt::Halt;
use crate::factorize::solvers::method::Method;
use crate::factorize::solvers::state::State;
use crate::factorize::solvers::step::Step;
use crate::kernels::{Real, Side, Vector, WideMatrix, for_chunks, multiply};

pub struct Rri;

impl<T: Real> Method<T> for Rri {
    fn step(&mut self, state: &mut State<T>, halt: &Halt) -> Step {
        for t in (0..state.rank()).take_while(|_| !halt.requested()) {
            solve_for(state, Side::H, t);
            solve_for(state, Side::W, t);
        }
        SIDES.into_iter().for_each(|side| state.changed(side));
        Step::inner(2)
    }
}

/// x_t ← max(0, a_tᵀ·R_t / ‖a_t‖²), where A is the other factor times S.
fn solve_for<T: Real>(state: &mut State<T>, side: Side, t: usize) {
    let (rank, cols, smoothing) = (state.rank(), state.x[side].cols(), state.problem.smoothing);
    let held = &state.x[other(side)];
    let mut s_t = WideMatrix::<T>::from_fn(rank, 1, |k, _| f64::from(k == t));
    smoothing.apply(&mut s_t);
    let mut a_t = WideMatrix::zeros(1, held.cols());
    multiply(&WideMatrix::from_fn(1, rank, |_, k| s_t.get(k, 0)), held, &mut a_t);

    // a_tᵀ·R_t = a_tᵀ·V − Σ_{k≠t} ⟨a_t, a_k⟩·x_k.
    let mut q = WideMatrix::<T>::from_fn(rank, 1, |k, _| held.row_dot(k, &a_t));
    smoothing.apply(&mut q);
    if q.get(t, 0) <= T::TINY.wide() {
        return;
    }
    let mut c = WideMatrix::zeros(1, cols);
    state.operand.product(side, &a_t, &mut c);
    for_chunks!([&mut state.x[side]], cols, 4 * rank, |chunk, [x]| {
        let mut others = Vector::zero();
        for k in (0..rank).filter(|&k| k != t) {
            others += x[k] * T::of(q.get(k, 0));
        }
        x[t] = ((chunk.of(&c)[0] - others) / T::of(q.get(t, 0))).positive();
        []
    });
}
