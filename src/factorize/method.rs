//! What the driver asks of a method, and how a method learns that it must stop.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use super::state::State;

pub trait Method<T> {
    /// One outer iteration. It leaves `state` up to date, even when it is halted part-way.
    fn step(&mut self, state: &mut State<T>, halt: &Halt) -> Step;
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Step {
    pub inner_iterations: u64,
    /// The method held back because its inner tolerance was still loose, so a small gain says
    /// nothing about convergence.
    pub held_back: bool,
}

/// Polled inside long loops.
#[derive(Clone, Copy)]
pub struct Halt<'a> {
    pub(super) cancel: &'a AtomicBool,
    pub(super) deadline: Option<Instant>,
}

impl Halt<'_> {
    pub fn cancelled(&self) -> bool {
        self.cancel.load(Ordering::Relaxed)
    }

    pub fn out_of_time(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    pub fn requested(&self) -> bool {
        self.cancelled() || self.out_of_time()
    }
}
