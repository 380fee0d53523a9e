//! A model whose factors are on the card. The fit loop sees a single run, and knows nothing of the
//! batch that takes its steps.

use std::borrow::Cow;
use std::cell::OnceCell;

use super::algorithm::Algorithm;
use super::batch::Member;
use super::card::padded;
use super::gpu_fit::GpuFit;
use super::run::{Order, Run};
use crate::factorize::backend::model::{Model, Result};
use crate::factorize::backend::setup::Setup;
use crate::factorize::objective::{
    Factors, Measures, Pair, ScaledMeasures, has_lost_digits, other,
};
use crate::factorize::solvers::{Halt, Momentum, SOLVED, Step, Sweeping};
use crate::factorize::spec::Precision;
use crate::gpu::Buffer;
use crate::kernels::{Real, Side, WideMatrix};

/// The cap on a line's sweeps in one update. It is low because all the threads of a warp wait for
/// the one that takes most.
const MOST_SWEEPS: usize = 10;
/// The cap on a line's sweeps in one step against a fixed factor. It keeps steps short, so that a
/// cancel never waits long.
const MOST_SWEEPS_TO_PROJECT: usize = 50;

/// TF32 is given up once this many steps together have gained too little. This many steps before
/// the iteration limit are never in TF32 either.
const TF32_WINDOW: usize = 3;
/// TF32's rounding changes the squared error by up to about this share of what the fit explains.
const TF32_NOISE: f64 = 2e-5;
/// TF32 is given up below this relative error, where its bias would show in the trace.
const LEAST_TF32_ERROR: f64 = 0.1;

/// Uploads the factors `x` and makes a model of them. Returns `None` if the card has no kernels for
/// the plan's method or rank. `tf32_steps` is the most steps that the model will take, if the early
/// ones may be in TF32, and otherwise zero.
pub fn model<'a, T: Real>(
    placed: &'a GpuFit,
    setup: Setup<'a, T>,
    x: &Factors<T>,
    tf32_steps: u64,
) -> Result<Option<Box<dyn Model<T> + 'a>>> {
    let (&GpuFit { batch, slot, is_abandoned, ref view }, plan) = (placed, setup.plan);
    placed.check()?;
    let algorithm = Algorithm::of(plan.loss().name(), plan.solver());
    let Some(algorithm) = algorithm.filter(|_| padded(plan.rank()) <= batch.padded) else {
        return Ok(None);
    };
    let may_use_tf32 = (algorithm, plan.precision()) == (Algorithm::Hals, Precision::Auto)
        && size_of::<T>() == size_of::<f32>()
        && plan.target_error().is_none()
        && view.v.as_dense(batch.slots * batch.padded).is_some();
    let place = (view, slot, batch.padded);
    let weight_unit = batch.resident.weight_unit;
    let run = batch.watched(Run::new(&batch.gpu, place, algorithm, weight_unit, &setup, x))?;
    let member = batch.join(is_abandoned);
    let mut model = OnGpu {
        placed,
        run: Some(member.submit(run)?),
        member,
        setup,
        residual_squared: 0.0,
        downloaded: OnceCell::new(),
        momentum: Momentum::default(),
        tf32_steps: if may_use_tf32 { tf32_steps.saturating_sub(TF32_WINDOW as u64) } else { 0 },
        tf32_errors: Vec::new(),
    };
    model.note_residual()?;
    Ok(Some(Box::new(model)))
}

struct OnGpu<'a, T> {
    placed: &'a GpuFit<'a>,
    member: Member<'a>,
    setup: Setup<'a, T>,
    /// `None` during a step, when the batch has the run.
    run: Option<Run>,
    residual_squared: f64,
    /// The current factors, if they have been downloaded since the last step.
    downloaded: OnceCell<Factors<T>>,
    momentum: Momentum,
    /// The number of further steps that may be in TF32.
    tf32_steps: u64,
    /// The squared relative loss after each step that was in TF32.
    tf32_errors: Vec<f64>,
}

impl<T: Real> OnGpu<'_, T> {
    fn run(&self) -> &Run {
        self.run.as_ref().expect("a model is not used after a step has failed")
    }

    fn download<'r>(&'r self, array: impl Fn(&'r Run, Side) -> &'r Buffer) -> Result<Factors<T>> {
        let (run, batch) = (self.run(), self.placed.batch);
        self.placed.check()?;
        let factor = |side| {
            let rows = array(run, side).read::<T>(run.view.lines(side) * batch.padded);
            batch
                .watched(rows)
                .map(|rows| run.view.wide_matrix(side, &rows, (run.rank, batch.padded), 1.0))
        };
        Ok(Pair { w: factor(Side::W)?, h: factor(Side::H)? })
    }

    /// Records the squared residual. Near an exact fit the card's sums cancel, so the CPU then adds
    /// it up cell by cell.
    fn note_residual(&mut self) -> Result<()> {
        let (Run { found, algorithm, view, .. }, scaled) = (self.run(), self.setup.operands.scaled);
        let (estimate, may_cancel) = match algorithm {
            Algorithm::Multiplicative => {
                (found.residual_squared, view.v.is_sparse() || view.held.is_some())
            }
            Algorithm::Hals => (scaled.v.norm_squared + found.varying_loss, true),
        };
        self.residual_squared =
            match may_cancel && has_lost_digits::<T>(estimate, scaled.v.norm_squared) {
                true => scaled.residuals(self.setup.problem.smoothing, self.factors()?, None)[1],
                false => estimate,
            };
        Ok(())
    }

    fn scaled_measures(&self) -> ScaledMeasures {
        let (run @ Run { found, .. }, scaled) = (self.run(), self.setup.operands.scaled);
        let penalties = self.setup.problem.penalty.and(self.setup.prior.as_deref()).value(run);
        ScaledMeasures {
            loss: match run.algorithm {
                Algorithm::Multiplicative => found.varying_loss - scaled.size,
                Algorithm::Hals => 0.5 * self.residual_squared,
            },
            penalties,
            residual_squared: self.residual_squared,
            gradient_norm: found.gradient_norm,
            sparseness: Pair::from_fn(|side| {
                1.0 - found.moments[side].nonzeros / (run.rank * scaled.v.width(side)) as f64
            }),
        }
    }

    fn order(&self, keeps: bool) -> Order {
        let (problem, solver_options) = (self.setup.problem, self.setup.plan.solver_options());
        let Momentum { beta, applied, .. } = self.momentum;
        let order =
            Order { steps: true, keeps, allows_tf32: self.tf32_steps > 0, ..Order::default() };
        let asked = solver_options.max_inner_iterations.map(|most| most as usize);
        if self.run().algorithm == Algorithm::Multiplicative {
            Order { beta: (solver_options.extrapolate == Some(true)).then_some(applied), ..order }
        } else if problem.fixed.is_some() {
            let most_sweeps = asked.unwrap_or(usize::MAX).min(MOST_SWEEPS_TO_PROJECT);
            Order { most_sweeps, settled: Sweeping::THOROUGH.settled, ..order }
        } else {
            let Sweeping { most_sweeps, settled } = Sweeping::rough(asked.unwrap_or(MOST_SWEEPS));
            Order { beta: Some(beta), drops: applied == 0.0, most_sweeps, settled, ..order }
        }
    }

    fn take_step(&mut self, keeps: bool) -> Result<Step> {
        self.placed.check()?;
        let (order, run) = (self.order(keeps), self.run.take().expect("no step has failed"));
        self.downloaded.take();
        self.run = Some(self.member.submit(Run { order, ..run })?);
        self.note_residual()?;
        let ScaledMeasures { loss, penalties, .. } = self.scaled_measures();
        self.momentum.reached(loss + penalties.total());
        if order.allows_tf32 {
            self.review_tf32();
        }
        let (Run { found, algorithm, problem, .. }, used_tf32) = (self.run(), order.allows_tf32);
        let step = match (algorithm, problem.fixed) {
            (Algorithm::Multiplicative, _) => Step::inner(problem.free_sides().count() as u64),
            (_, fixed) => Step {
                solved: fixed.is_some_and(|fixed| {
                    found.gradient_norm[other(fixed)] <= SOLVED * found.c_norm
                }),
                ..Step::inner(found.sweeps.round() as u64)
            },
        };
        Ok(Step { used_tf32, held_back: used_tf32, ..step })
    }

    /// Leaves TF32 a little before the fit would stop, or once its rounding could hide the gains.
    fn review_tf32(&mut self) {
        let now = self.measure().relative_loss.powi(2);
        self.tf32_errors.push(now);
        let enough = (self.setup.plan.tol() * now).max(TF32_NOISE * (1.0 - now));
        let has_slowed = (self.tf32_errors.last_chunk::<{ TF32_WINDOW + 1 }>())
            .is_some_and(|[then, ..]| then - now < enough);
        let is_over = has_slowed || now < LEAST_TF32_ERROR.powi(2);
        self.tf32_steps = if is_over { 0 } else { self.tf32_steps - 1 };
    }
}

impl<T: Real> Model<T> for OnGpu<'_, T> {
    fn step(&mut self, _: &Halt) -> Result<Step> {
        self.take_step(false)
    }

    fn step_keeping(&mut self, _: &Halt, kept: &mut Option<Factors<T>>) -> Result<Step> {
        // The kept factors stay on the card, so `kept` only gets a placeholder.
        kept.get_or_insert_with(|| Pair::from_fn(|_| WideMatrix::zeros(1, 1)));
        self.take_step(true)
    }

    fn kept_factors<'x>(&self, _: Cow<'x, Factors<T>>) -> Result<Cow<'x, Factors<T>>> {
        self.download(|run, side| &run.arrays[side].kept).map(Cow::Owned)
    }

    fn measure(&self) -> Measures {
        self.setup.problem.measures(self.scaled_measures())
    }

    fn factors(&self) -> Result<&Factors<T>> {
        if let Some(x) = self.downloaded.get() {
            return Ok(x);
        }
        let x = self.download(Run::iterate)?;
        Ok(self.downloaded.get_or_init(|| x))
    }

    fn into_factors(mut self: Box<Self>) -> Result<Factors<T>> {
        self.downloaded.take().map_or_else(|| self.download(Run::iterate), Ok)
    }
}
