//! What a method for the Frobenius loss must do.

use super::halt::Halt;
use super::state::State;
use super::step::Step;
use crate::factorize::objective::{Factors, SIDES};
use crate::kernels::Real;

pub trait Method<T: Real> {
    /// One outer iteration. It leaves `state` up to date, even when it is halted part-way.
    fn step(&mut self, state: &mut State<T>, halt: &Halt) -> Step;

    /// Like [`Self::step`], but leaves the factors from before the step in `kept`.
    fn step_keeping(
        &mut self,
        state: &mut State<T>,
        halt: &Halt,
        kept: &mut Option<Factors<T>>,
    ) -> Step {
        keep_copy(&state.x, kept);
        self.step(state, halt)
    }
}

/// Copies `x` into `kept`, reusing its arrays if it has any.
pub fn keep_copy<T: Real>(x: &Factors<T>, kept: &mut Option<Factors<T>>) {
    match kept {
        Some(kept) => SIDES.into_iter().for_each(|side| kept[side].copy_from(&x[side])),
        None => *kept = Some(x.clone()),
    }
}
