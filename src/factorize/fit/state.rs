//! What a fit keeps from one phase to the next.

use super::attempt::Attempt;
use super::interruption::Fallback;
use super::placement::Placement;
use super::progress::Progress;
use super::recorder::Recorder;
use super::watcher::Watcher;
use crate::factorize::objective::Objective;

pub struct FitState<'a> {
    pub objective: Objective<'a>,
    pub placement: Placement<'a>,
    pub progress: Progress<'a>,
    pub attempt: Attempt<'a>,
    pub recorder: Recorder<'a>,
    pub fallback: Fallback,
}

impl<'a> FitState<'a> {
    pub fn new(
        objective: Objective<'a>,
        placement: Placement<'a>,
        progress: Progress<'a>,
        watcher: &'a dyn Watcher,
    ) -> Self {
        let (attempt, fallback) = (Attempt::new(objective.plan, 0), Fallback::default());
        let recorder = Recorder::new(watcher, placement.processor());
        Self { objective, placement, progress, attempt, recorder, fallback }
    }
}
