//! Chooses which of the waiting runs take the next step together. The choice affects only how long
//! a batch takes, and none of its results.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant};

use super::run::Run;
use crate::gpu::Result;

/// The longest that a run waits for a fuller group, so that it sees a cancel in time.
const LONGEST_WAIT: Duration = Duration::from_millis(200);

pub struct Waiting {
    pub run: Run,
    pub since: Instant,
    pub is_abandoned: Arc<AtomicBool>,
    pub reply: SyncSender<Result<Run>>,
}

#[derive(Default)]
pub struct Queue {
    /// The runs that are waiting for a step, oldest first.
    pub waiting: Vec<Waiting>,
    /// How many runs have factors on the card, and so will soon ask for a step.
    pub members: usize,
    pub is_closed: bool,
}

impl Queue {
    /// Removes and returns the runs that should take the next step. The group is empty if it is
    /// better to wait for more runs. `is_idle` says that the card has waited long enough.
    pub fn next_group(&mut self, slots: usize, is_idle: bool) -> Vec<Waiting> {
        let mut leaders = 0..self.waiting.len();
        let is_due = |&leader: &usize| {
            let Waiting { run, since, .. } = &self.waiting[leader];
            !run.order.steps
                || since.elapsed() > LONGEST_WAIT
                || self.group_of(leader, slots).len() == slots
        };
        // A dense product costs the same for few runs as for many, and several times more in `f32`
        // than in TF32. So runs in TF32 go first, and those that have left it wait for them to
        // catch up.
        let leader = leaders.clone().find(is_due).or_else(|| {
            let in_tf32 = leaders.find(|&at| self.waiting[at].run.order.allows_tf32);
            let can_wait = !is_idle && self.waiting.len() < self.members;
            (!can_wait && !self.waiting.is_empty()).then(|| in_tf32.unwrap_or(0))
        });
        let group = leader.map_or(Vec::new(), |leader| self.group_of(leader, slots));
        group.into_iter().rev().map(|at| self.waiting.remove(at)).collect()
    }

    /// The positions in the queue of the `leader` and of the later runs that can share its step,
    /// with at most one run for each slot.
    fn group_of(&self, leader: usize, slots: usize) -> Vec<usize> {
        let first = &self.waiting[leader].run;
        let (slots, mut taken) = (if first.order.steps { slots } else { 1 }, 0_u64);
        let joins = |&at: &usize| {
            let (run, before) = (&self.waiting[at].run, taken);
            if run.goes_with(first) {
                taken |= 1 << (run.slot % slots);
            }
            taken != before
        };
        (leader..self.waiting.len()).filter(joins).collect()
    }
}
