//! What a method for the Frobenius loss must do.

use super::halt::Halt;
use super::state::State;
use super::step::Step;

pub trait Method<T> {
    /// One outer iteration. It leaves `state` up to date, even when it is halted part-way.
    fn step(&mut self, state: &mut State<T>, halt: &Halt) -> Step;
}
