//! A job's matrices, fetched for a study that runs on a blocking thread.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use tokio::runtime::Handle;

use super::failure::Failure;
use super::inputs::Inputs;
use super::workers::Workers;
use crate::factorize::{Given, Observations, Pair};
use crate::jobs::Plan;
use crate::matrix::Dense;
use crate::memory::Reservation;
use crate::store::Claim;
use crate::study::{MatrixSource, Study, StudyError};
use crate::sync::lock;

pub struct JobMatrices {
    workers: Workers,
    claim: Claim,
    plan: Plan,
    runtime: Handle,
    inputs: OnceLock<Arc<Inputs>>,
    /// The cause of the last [`StudyError::Unavailable`].
    failure: Mutex<Option<Failure>>,
    /// Memory that is reserved in addition to the claim's, for comparing several runs at once.
    extra_memory: Mutex<Option<Reservation>>,
}

impl JobMatrices {
    pub fn new(workers: &Workers, claim: &Claim, plan: &Plan, inputs: Option<Arc<Inputs>>) -> Self {
        Self {
            workers: workers.clone(),
            claim: claim.clone(),
            plan: plan.clone(),
            runtime: Handle::current(),
            inputs: inputs.map(OnceLock::from).unwrap_or_default(),
            failure: Mutex::default(),
            extra_memory: Mutex::default(),
        }
    }

    /// Runs a `step` of the job's study, which may use the helper threads. This blocks.
    pub fn in_study<T>(
        &self,
        step: impl FnOnce(Study) -> Result<T, StudyError>,
    ) -> Result<T, Failure> {
        let Plan { study, fit, inputs, .. } = &self.plan;
        let (has_weights, has_masks) = (self.plan.has_weights(), self.plan.has_masks());
        let run = || {
            let given = inputs.fixed().map(|_| self.data()).transpose()?.map(|(_, given)| given);
            let (held, fixed) =
                (given.and_then(Given::fixed_components), given.and_then(|given| given.fixed));
            step(Study {
                plan: study,
                fit_plan: fit,
                matrices: self,
                has_weights,
                has_masks,
                held,
                fixed,
            })
        };
        self.workers.cores.run(run).map_err(|error| match error {
            StudyError::Fit(error) => error.into(),
            StudyError::Unavailable => self.failure().take().expect("it was noted"),
        })
    }

    fn failure(&self) -> MutexGuard<'_, Option<Failure>> {
        lock(&self.failure)
    }

    fn fetch<T>(
        &self,
        fetching: impl Future<Output = Result<T, impl Into<Failure>>>,
    ) -> Result<T, StudyError> {
        self.runtime.block_on(fetching).map_err(|failure| {
            *self.failure() = Some(failure.into());
            StudyError::Unavailable
        })
    }
}

impl MatrixSource for JobMatrices {
    fn data(&self) -> Result<(&Observations, &Given), StudyError> {
        let inputs = match self.inputs.get() {
            Some(inputs) => inputs,
            None => {
                let loaded = self.fetch(Inputs::load(
                    &self.workers.store,
                    &self.workers.cache,
                    &self.claim.job.id,
                    &self.plan,
                ))?;
                self.inputs.get_or_init(|| Arc::new(loaded))
            }
        };
        Ok((&inputs.v.observations, &inputs.factors.given))
    }

    fn factors(&self, run: usize) -> Result<Pair<Dense>, StudyError> {
        let factors = self.fetch(self.workers.store.run_factors(&self.claim, run as i64))?;
        let [w, h] = factors.map(|factor| factor.matrix.into_dense());
        Ok(Pair { w, h })
    }

    /// The claim's memory is enough for one run. For further ones this takes at most a quarter of
    /// the free memory, and leaves the rest to other jobs.
    fn reserve_for_runs(&self, runs: usize) -> usize {
        let (memory, each) = (&self.workers.memory, self.claim.memory.max(1));
        let mut extra_memory = lock(&self.extra_memory);
        *extra_memory = None;
        let further = (memory.free() / 4 / each).min(runs as u64 - 1);
        *extra_memory = Some(memory.reserve(further * each));
        1 + further as usize
    }
}
