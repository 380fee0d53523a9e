//! The state of one attempt. A fit has one attempt from its own start, and one from a random start
//! for each of its `retries`.

use super::stopping::Stopping;
use crate::factorize::spec::FitPlan;

pub struct Attempt<'a> {
    pub stopping: Stopping<'a>,
    first_iteration: u64,
    is_polishing: bool,
}

impl<'a> Attempt<'a> {
    pub fn new(plan: &'a FitPlan, first_iteration: u64) -> Self {
        Self { stopping: Stopping::new(plan), first_iteration, is_polishing: false }
    }

    /// How many iterations this attempt has taken when the whole fit is at this `iteration`.
    pub fn iterations_at(&self, iteration: u64) -> u64 {
        iteration - self.first_iteration
    }

    /// Whether the polish has taken over from the plan's solver.
    pub fn is_polishing(&self) -> bool {
        self.is_polishing
    }

    /// Lets the polish take over. A `thorough` polish goes on to a tenth of the tolerance.
    pub fn begin_polish(&mut self, thorough: bool) {
        self.is_polishing = true;
        if thorough {
            self.stopping.tighten();
        }
    }
}
