//! Accelerated, extrapolated HALS.
//!
//! The repeated sweeps are from Gillis and Glineur 2012, "Accelerated multiplicative updates and
//! hierarchical ALS algorithms". The rest is from Ang and Gillis 2019, "Accelerating nonnegative
//! matrix factorization algorithms using extrapolation".
//!
//! In their notation, Wn and Hn are the new solutions, and Wy and Hy the extrapolated ones. The
//! [`State`] holds the nonnegative pair (Wn, Hy).

use super::fused_pass::FusedPass;
use super::halt::Halt;
use super::method::Method;
use super::momentum::Momentum;
use super::nnls::simplex_sweeps::{sweep_columns, sweep_rows};
use super::nnls::unconstrained::solve_unconstrained;
use super::state::State;
use super::step::Step;
use super::sweeping::Sweeping;
use crate::factorize::objective::{Domain, Factors, Pair, other};
use crate::kernels::{Chunk, simplex};
use crate::kernels::{Real, Scratch, Side, Sweeper, Vector, WideMatrix, gram};

/// The repeated sweeps of one update may cost this share of what it cost to form the subproblem.
const SWEEP_SHARE: f64 = 0.7;
/// A multiply-add of a sparse product waits on memory, and takes as long as this many in a sweep.
const SPARSE_SLOWNESS: usize = 6;
/// A sweep under a sum constraint costs as much as this many ordinary sweeps.
const SIMPLEX_SLOWNESS: usize = 5;
/// The fixed cost of an iteration, in multiply-adds. Counting it allows a tiny problem many sweeps.
const OVERHEAD: usize = 100_000;
/// The number of sweeps when each row has a fixed sum. That couples all the columns, so a chunk
/// cannot decide by itself when to stop.
const ROW_SWEEPS: usize = 3;

pub struct Ehals<T> {
    sweeper: Sweeper<T>,
    sweeping: Pair<Sweeping>,
    /// The last solution for H, before extrapolation.
    h: WideMatrix<T>,
    /// The extrapolated W, against which H is solved. It may be negative.
    wy: WideMatrix<T>,
    /// H's C for the previous W. C is linear in W, so the C for Wy can be extrapolated from this
    /// and the current one, without a product with V.
    previous_c: WideMatrix<T>,
    momentum: Momentum,
    pass: FusedPass<T>,
    /// Set if the next update of H has already been made, in the fused pass that formed its C at
    /// the end of the last step. It holds that update's mean number of sweeps.
    h_ahead: Option<f64>,
}

impl<T: Real> Ehals<T> {
    pub fn new(state: &State<T>, most_sweeps: Option<u64>) -> Self {
        Self {
            sweeping: Pair::from_fn(|side| {
                Sweeping::rough(most_sweeps.map_or(sweep_cap(state, side), |cap| cap as usize))
            }),
            sweeper: Sweeper::new(state.rank()),
            h: state.x.h.clone(),
            wy: state.x.w.clone(),
            previous_c: WideMatrix::zeros_like(&state.x.h),
            momentum: Momentum::default(),
            pass: FusedPass::new(),
            h_ahead: None,
        }
    }

    /// Solves for Hn by HALS against Wy, and sets Hy = max(0, Hn + β(Hn − H)). Returns the mean
    /// number of sweeps of a chunk.
    fn update_h(&mut self, state: &mut State<T>, halt: &Halt) -> f64 {
        let (beta, applied) = (T::of(self.momentum.beta), T::of(self.momentum.applied));
        let dropped = self.momentum.applied == 0.0;
        let q =
            if dropped { state.sub.h.q.clone() } else { state.q_from(Side::H, &gram(&self.wy)) };
        self.sweeper.prepare(&q);
        let (sweeping, domain) = (self.sweeping.h, state.sub.h.domain);
        let on_simplex = match domain {
            Domain::ColumnSums(total) => Some((WideMatrix::from_array(&q), total)),
            _ => None,
        };
        let [sweeps] = self.pass.update(
            state,
            Side::H,
            &mut self.h,
            #[inline(always)]
            |chunk, [now, old_hy], [hy, h]| {
                let (mut c, before) =
                    (Scratch::<Vector<T>>::new(h.len()), chunk.of(&self.previous_c));
                for (c, (&now, &before)) in c.iter_mut().zip(now.iter().zip(before)) {
                    *c = now + (now - before) * applied;
                }
                hy.copy_from_slice(if dropped { h } else { old_hy });
                let sweeps = match &on_simplex {
                    Some((q, total)) => sweeping.repeat(
                        halt,
                        #[inline(always)]
                        || sweep_columns(q, &c, hy, *total),
                    ),
                    None => sweeping.repeat(halt, || self.sweeper.sweep(&c, hy)),
                };
                for (hy, h) in hy.iter_mut().zip(h) {
                    let hn = *hy;
                    *hy = (hn + (hn - *h) * beta).positive();
                    *h = hn;
                }
                if let Domain::ColumnSums(total) = domain {
                    simplex::rescale_chunk(hy, chunk.ones() * T::of(total));
                }
                [sweeps]
            },
        );
        sweeps / self.h.chunk_count() as f64
    }

    /// Solves for Wn by HALS against Hy, and sets Wy = Wn + β(Wn − W). Returns the mean number of
    /// sweeps of a chunk, and ⟨C,Wn⟩.
    fn update_w(&mut self, state: &mut State<T>, halt: &Halt) -> (f64, f64) {
        let (beta, dropped) = (T::of(self.momentum.beta), self.momentum.applied == 0.0);
        self.sweeper.prepare(&state.sub.w.q);
        let (sweeping, domain) = (self.sweeping.w, state.sub.w.domain);
        let (any_sign, by_columns) = (domain == Domain::AnySign, domain == Domain::Nonnegative);
        if !by_columns {
            self.pass.form_c(state);
        }
        let sub = &state.sub.w;
        if any_sign {
            solve_unconstrained(sub, &mut self.wy);
        } else if !by_columns {
            if dropped {
                self.wy.copy_from(&state.x.w);
            }
            (0..sweeping.most_sweeps.min(ROW_SWEEPS)).for_each(|_| sweep_rows(sub, &mut self.wy));
        }
        let [sweeps, overlap] = self.pass.update(
            state,
            Side::W,
            &mut self.wy,
            #[inline(always)]
            |_, [c, old_w], [w, wy]| {
                if dropped && by_columns {
                    wy.copy_from_slice(old_w);
                }
                let sweeps = if by_columns {
                    sweeping.repeat(halt, || self.sweeper.sweep(c, wy))
                } else {
                    1.0
                };
                let mut overlap = Vector::zero();
                for (((wy, w), &old_w), &c) in wy.iter_mut().zip(w).zip(old_w).zip(c) {
                    // A row that the sweep skips still has its extrapolated value, which may be
                    // negative.
                    let wn = if any_sign { *wy } else { wy.positive() };
                    *wy = wn + (wn - old_w) * beta;
                    *w = wn;
                    overlap += c * wn;
                }
                [sweeps, overlap.sum()]
            },
        );
        (sweeps / self.wy.chunk_count() as f64, overlap)
    }
}

impl<T: Real> Method<T> for Ehals<T> {
    fn step(&mut self, state: &mut State<T>, halt: &Halt) -> Step {
        let h_sweeps = self.h_ahead.take().unwrap_or_else(|| self.update_h(state, halt));
        self.pass.accept(state, Side::H);
        let ((w_sweeps, c_dot_w), terms) = (self.update_w(state, halt), state.terms.w.clone());
        std::mem::swap(&mut self.previous_c, &mut state.sub.h.c);
        self.pass.accept(state, Side::W);
        self.momentum.reached(state.objective_from(state.overlap(Side::W, c_dot_w, &terms)));
        // Forming H's C means reading V. If a fused pass can update H on the way, make the next
        // step's update now.
        if state.fused_side() == Some(Side::H) {
            self.h_ahead = Some(self.update_h(state, halt));
        }
        self.pass.form_c(state);
        Step::inner((h_sweeps + w_sweeps).round() as u64)
    }

    fn step_keeping(
        &mut self,
        state: &mut State<T>,
        halt: &Halt,
        kept: &mut Option<Factors<T>>,
    ) -> Step {
        let room = || Pair::from_fn(|side| WideMatrix::zeros_like(&state.x[side]));
        self.pass.kept = Some(kept.take().unwrap_or_else(room));
        let step = self.step(state, halt);
        *kept = self.pass.kept.take();
        step
    }
}

/// The most sweeps for one update of this side, from the cost of forming its subproblem relative to
/// the cost of a sweep.
fn sweep_cap<T: Real>(state: &State<T>, side: Side) -> usize {
    let (v, rank) = (state.operand.v, state.rank());
    let slowness = if v.matrix.is_sparse() { SPARSE_SLOWNESS } else { 1 };
    let forming = slowness * v.count() + rank * v.width(other(side)) + OVERHEAD / rank;
    let on_simplex = if state.problem.domain[side].has_sums() { SIMPLEX_SLOWNESS } else { 1 };
    let sweep = on_simplex * (rank + 8) * Chunk::padded(v.width(side));
    (1 + (SWEEP_SHARE * (forming + sweep) as f64 / sweep as f64) as usize).min(100)
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;

    use super::*;
    use crate::factorize::objective::{Given, Observations, Problem, ScaledObservations};
    use crate::factorize::spec::{L1, PenaltyForm, Request};
    use crate::kernels::Operand;
    use crate::matrix::Matrix;
    use crate::testing::{dense, uniform};

    #[test]
    fn the_momentum_goes_by_the_objective_of_the_new_factors() {
        for penalty_form in <PenaltyForm as strum::VariantArray>::VARIANTS.iter().copied() {
            let (l1_w, l2_h) = (L1::Given(0.01), 0.01);
            let plan = Request { penalty_form, l1_w, l2_h, ..Request::at_rank(3) }.planned();
            let v = Matrix::Dense(dense(&uniform(40, 30, 1)));
            let data = Observations::new(v, None, plan.loss().name());
            let scaled = ScaledObservations::new(&data, &plan);
            let (operand, problem) =
                (Operand::in_place(&scaled.v), Problem::new(&scaled, &Given::default(), &plan));
            let x = Pair::from_fn(|side| WideMatrix::from_array(&uniform(3, side.of((40, 30)), 2)));
            let mut state = State::<f64>::new(&operand, problem, x);
            let mut method = Ehals::new(&state, None);
            for _ in 0..4 {
                method.step(&mut state, &Halt { cancel: &AtomicBool::new(false), deadline: None });
                let afresh = State::new(&operand, problem, state.x.clone()).objective();
                assert!((method.momentum.objective / afresh - 1.0).abs() < 1e-12, "{penalty_form}");
            }
        }
    }
}
