//! One run of a job: from its start or its checkpoint to its stored result.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinError;
use tokio::time::timeout;

use super::attempt::{Attempt, TICK};
use super::batch::{BatchSlot, BatchWatcher};
use super::failure::Failure;
use super::inputs::Inputs;
use super::job_matrices::JobMatrices;
use super::mpi_group::GroupGuard;
use super::workers::Workers;
use crate::blocking::spawn_blocking;
use crate::factorize::Device;
use crate::factorize::{Checkpoint, Fit, FitError, FitResult, StopReason, TracePoint, Watcher};
use crate::jobs::Plan;
use crate::matrix::Labelled;
use crate::store::{Ending, LeaseStatus, Served, Status, StoreError};
use crate::study::{Outcome, Round, RunOutput, RunRequest, StartScore, Study};

/// The time between checkpoints is at least this many times what storing one takes, up to
/// [`WIDEST_SPACING`].
const CHECKPOINT_SPACING: u32 = 20;
const WIDEST_SPACING: Duration = Duration::from_secs(120);
/// In a batch of more runs than this, checkpoints are spaced further apart, so that the batch
/// stores no more of them than this many runs would.
const CHECKPOINTS_AT_ONCE: usize = 8;

/// Stores a run's progress, its checkpoints and its result.
struct Recorder<'a> {
    attempt: &'a Attempt,
    inputs: Arc<Inputs>,
    /// Whether a checkpoint can be served if the run never goes on.
    sees_all_of_v: bool,
    checkpoint_every: Duration,
}

/// Whether a run computes alone, across an MPI group, or in a batch with other runs.
enum Sharing {
    None,
    Group { _guard: GroupGuard },
    Batch(BatchWatcher),
}

/// Performs the claimed run, as part of a batch if it has a `slot`. If its GPU fails under
/// device=auto, the run is queued again for the CPU.
pub async fn run(
    attempt: &Attempt,
    plan: Plan,
    rounds: &[Round],
    slot: Option<BatchSlot>,
) -> Result<(), Failure> {
    let (Attempt { workers, claim, .. }, asked) = (attempt, plan.device);
    let device = slot.as_ref().and_then(|slot| Some(Arc::clone(&slot.batch.gpu.as_ref()?.device)));
    if device.is_none() && asked == Device::Gpu {
        return Err(Failure::Refused(workers.service.no_gpu()));
    }
    match (fit_and_store(attempt, plan, rounds, slot).await, device) {
        (Err(Failure::Fit(FitError::Backend(error))), Some(device)) => {
            device.note_error(&error);
            if asked == Device::Gpu {
                return Err(FitError::Backend(error).into());
            }
            tracing::warn!(%error, "the run goes on from its checkpoint on the CPU");
            attempt.with_retries(|| async { Ok(workers.store.move_to_cpu(claim).await?) }).await?;
            attempt.release().await
        }
        (Err(Failure::Fit(FitError::Cancelled)), _) => attempt.release().await,
        (outcome, _) => outcome,
    }
}

async fn fit_and_store(
    attempt: &Attempt,
    plan: Plan,
    rounds: &[Round],
    slot: Option<BatchSlot>,
) -> Result<(), Failure> {
    let Attempt { workers, claim, monitor, .. } = attempt;
    let (store, alone) = (&workers.store, plan.study.is_one_run());
    let loading = attempt.with_retries(|| load(attempt, &plan, slot.as_ref()));
    let Some(inputs) = attempt.cancelled.run_until_cancelled(loading).await else {
        return attempt.release().await;
    };
    let (inputs, sharing) = inputs.map(|(inputs, sharing)| (inputs, Arc::new(sharing)))?;
    let (together, is_follower) =
        slot.map_or((1, false), |slot| (slot.batch.size, slot.leader != claim.token));
    let run = plan.study.run(claim.number as usize, &plan.fit, rounds);
    // In a job of several runs, `max_seconds` limits the time since the job began. A resumed run's
    // clock already includes the seconds before its checkpoint, so those are added.
    let left = |limit: f64| {
        (limit - claim.job_age.as_secs_f64()).max(0.0)
            + claim.checkpoint.map_or(0.0, |resume_point| resume_point.seconds)
    };
    let max_seconds = plan.fit.max_seconds().map(|limit| if alone { limit } else { left(limit) });
    let recorder = Recorder {
        attempt,
        inputs: Arc::clone(&inputs),
        sees_all_of_v: plan.study.sees_all_of_v(&run),
        checkpoint_every: workers.checkpoint_every * together.div_ceil(CHECKPOINTS_AT_ONCE) as u32,
    };
    // Until a run has been chosen to be served, the job shows the first run's trace.
    let is_first = claim.number == 0;
    if !is_first && !run.may_be_served() {
        monitor.follow_only_progress();
    }
    // A run fetches all that it needs before it begins to fit, so a retry after a failed fetch
    // repeats no work.
    let perform = || async {
        let (resume, run, monitor) =
            (last_checkpoint(attempt).await?, run.clone(), Arc::clone(monitor));
        let matrices = JobMatrices::new(workers, claim, &plan, Some(Arc::clone(&inputs)));
        // The thread may outlast this task, so it needs its own hold on the group or the batch.
        let sharing = Arc::clone(&sharing);
        let perform = move || {
            let watcher: &dyn Watcher = if let Sharing::Batch(batch_watcher) = &*sharing {
                batch_watcher
            } else {
                &*monitor
            };
            let perform =
                |study: Study| RunRequest { study, resume, watcher, max_seconds }.perform(&run);
            match *sharing {
                // A group's run is not interrupted within a step, since the other processes would
                // wait for ever for one that has left it.
                Sharing::Group { .. } => matrices.in_study(perform),
                _ => monitor.stop_flags.over(|| matrices.in_study(perform)),
            }
        };
        recorder.watch(spawn_blocking(perform)).await
    };
    let performed = match &*sharing {
        // After a cancel, the batch's leader is enough to serve. Measuring and storing all the
        // other runs would take seconds, so they end at their checkpoints.
        Sharing::Batch(batch_watcher) if is_follower => {
            let performing = attempt.cancelled.run_until_cancelled(attempt.with_retries(perform));
            let Some(performed) = performing.await else {
                batch_watcher.run_in_batch.abandon();
                return attempt.release().await;
            };
            performed?
        }
        _ => attempt.with_retries(perform).await?,
    };

    if matches!(*sharing, Sharing::Batch(_)) {
        // The last run to end frees the batch, which blocks until the GPU is done.
        spawn_blocking(move || drop(sharing)).await?;
    } else {
        drop(sharing);
    }
    monitor.set_solved();
    let mut trace = monitor.take_rest();
    let (fit, is_complete) = match performed {
        RunOutput::Complete(fit) => (fit.with_labels(&inputs.v.axes.labels), true),
        RunOutput::Unfinished(fit) => (fit, false),
        RunOutput::Impossible => {
            return recorder.finish_run(&[], &Outcome::Nothing, None, false).await.map(drop);
        }
    };
    let FitResult { iterations, relative_error, seconds, stop_reason, .. } = fit.result;
    let (cancelled, out_of_time) =
        (stop_reason == StopReason::Cancelled, stop_reason == StopReason::MaxSeconds);
    // A run that was stopped by a shutdown, and not by a user, stores a checkpoint to be resumed
    // from.
    if cancelled
        && workers.shutdown.is_cancelled()
        && !matches!(store.lease_status(claim).await, Ok(LeaseStatus::Cancelled))
    {
        trace.retain(|point| point.iteration < fit.resume_point.iteration);
        return recorder.checkpoint(&trace, fit).await;
    }
    workers.metrics.solving.observe(seconds);
    tracing::info!(iterations, relative_error, seconds, %stop_reason, "run ended");
    if alone {
        return recorder.finish_job(&trace, fit).await;
    }
    let score = StartScore::of(&run, &plan.fit, &fit.result).filter(|_| is_complete);
    let is_beaten = score.is_some_and(|start| workers.best_runs.any_beats(&claim.job.id, &start));
    let may_be_shown = is_first || (run.may_be_served() && !is_beaten);
    // The last point is taken from the result, since the study may have measured the factors again,
    // as it does to add a trial's held-out cells.
    trace.retain(|point| may_be_shown && point.iteration < iterations);
    trace.push(fit.result.last_point());
    let (outcome, factors) = recorder.split(fit, is_complete);
    let is_recorded =
        recorder.finish_run(&trace, &outcome, is_complete.then_some(&factors), out_of_time).await?;
    if let Some(start) = score.filter(|_| is_recorded && !is_beaten) {
        workers.best_runs.add(&claim.job.id, start);
    }
    Ok(())
}

async fn load(
    Attempt { workers, claim, monitor, .. }: &Attempt,
    plan: &Plan,
    slot: Option<&BatchSlot>,
) -> Result<(Arc<Inputs>, Sharing), Failure> {
    let (Workers { store, cores, memory, cache, mpi_group, .. }, job_id) = (workers, &claim.job.id);
    if let Some(slot) = slot {
        let shared = (store.clone(), cache.clone(), Arc::clone(cores));
        let (inputs, batch_watcher) =
            slot.join(shared, (job_id.clone(), plan.clone()), monitor).await?;
        return Ok((inputs, Sharing::Batch(batch_watcher)));
    }
    if let Some(mpi_group) = mpi_group
        && let Some((inputs, guard)) =
            mpi_group.inputs((store, cores, memory), job_id, plan).await?
    {
        return Ok((Arc::new(inputs), Sharing::Group { _guard: guard }));
    }
    Ok((Arc::new(Inputs::load(store, cache, job_id, plan).await?), Sharing::None))
}

async fn last_checkpoint(attempt: &Attempt) -> Result<Option<Checkpoint>, Failure> {
    let (store, claim) = (&attempt.workers.store, &attempt.claim);
    let Some(resume_point) = claim.checkpoint else { return Ok(None) };
    let factors = store.run_factors(claim, claim.number).await?;
    let [w, h] = factors.map(|factor| factor.matrix.into_dense());
    tracing::info!(iteration = resume_point.iteration, "resuming");
    Ok(Some(Checkpoint { w, h, resume_point }))
}

impl Recorder<'_> {
    /// Records the fit's progress and its checkpoints until it ends.
    async fn watch(
        &self,
        mut solving: impl Future<Output = Result<Result<RunOutput, Failure>, JoinError>> + Unpin,
    ) -> Result<RunOutput, Failure> {
        let Attempt { workers, claim, monitor, .. } = self.attempt;
        let mut checkpoint_at = Some(Instant::now() + self.checkpoint_every);
        let mut failing_since = None;
        loop {
            if let Ok(solved) = timeout(TICK, &mut solving).await {
                return solved?;
            }
            let ((points, so_far), began) = (monitor.take(), Instant::now());
            let recorded = match so_far {
                Some(so_far) => {
                    let since = failing_since.take().unwrap_or(began);
                    match self.checkpoint(&points, so_far).await {
                        Err(Failure::Store(error))
                            if self.attempt.should_release(&error, since) =>
                        {
                            return Err(error.into());
                        }
                        Err(_) => failing_since = Some(since),
                        Ok(()) => {}
                    }
                    let stored = failing_since.is_none();
                    let spacing = (CHECKPOINT_SPACING * u32::from(stored) * began.elapsed())
                        .min(WIDEST_SPACING);
                    checkpoint_at = Some(Instant::now() + self.checkpoint_every.max(spacing));
                    stored
                }
                None => {
                    points.is_empty() || workers.store.report(claim, &points).await.unwrap_or(false)
                }
            };
            if !recorded {
                monitor.put_back(points);
            }
            if checkpoint_at.take_if(|at| *at <= Instant::now()).is_some() {
                monitor.ask_for_checkpoint();
            }
        }
    }

    fn split(
        &self,
        Fit { w, h, result, warnings, .. }: Fit,
        is_complete: bool,
    ) -> (Outcome, [Arc<Labelled>; 2]) {
        let outcome = if is_complete {
            Outcome::Fit { result: Box::new(result), warnings }
        } else {
            Outcome::Nothing
        };
        (outcome, self.inputs.labelled(w, h).map(Arc::new))
    }

    async fn checkpoint(&self, points: &[TracePoint], so_far: Fit) -> Result<(), Failure> {
        let (Attempt { workers, claim, .. }, resume_point) = (self.attempt, so_far.resume_point);
        let (outcome, factors) = self.split(so_far, self.sees_all_of_v);
        let outcome = serde_json::to_string(&outcome).map_err(StoreError::from)?;
        Ok(workers
            .store
            .checkpoint(claim, points, resume_point, &outcome, self.attempt.stage(&factors).await?)
            .await?)
    }

    /// Stores the outcome of one of a job's several runs. Returns false if the lease has been lost.
    async fn finish_run(
        &self,
        trace: &[TracePoint],
        outcome: &Outcome,
        factors: Option<&[Arc<Labelled>; 2]>,
        out_of_time: bool,
    ) -> Result<bool, Failure> {
        let Attempt { workers, claim, .. } = self.attempt;
        let outcome = serde_json::to_string(outcome).map_err(StoreError::from)?;
        let finish = || async {
            let staged = match factors {
                Some(factors) => Some(self.attempt.stage(factors).await?),
                None => None,
            };
            Ok(workers.store.finish_run(claim, trace, &outcome, staged, out_of_time).await?)
        };
        self.attempt.with_retries(finish).await
    }

    /// Ends a job of one run with that run's result. Such a job needs no concluding task.
    async fn finish_job(
        &self,
        trace: &[TracePoint],
        Fit { w, h, result, warnings, .. }: Fit,
    ) -> Result<(), Failure> {
        let Attempt { workers, claim, .. } = self.attempt;
        let factors = self.inputs.labelled(w, h).map(Arc::new);
        let status = if result.stop_reason == StopReason::Cancelled {
            Status::Cancelled
        } else {
            Status::Succeeded
        };
        let finish = || async {
            let ending = Ending {
                result: Some(result.clone()),
                warnings: warnings.clone(),
                trace: trace.to_vec(),
                factors: Served::These(Box::new(self.attempt.stage(&factors).await?)),
                ..Ending::with_status(status)
            };
            Ok(workers.store.finish(claim, ending).await?)
        };
        self.attempt.with_retries(finish).await
    }
}
