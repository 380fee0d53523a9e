//! The checked plan of one fit.

use serde::{Deserialize, Serialize};

use super::catalog::Solver;
use super::choices::{Init, ModelKind, Normalize, Precision, Shrink, StopRule, SumToOne};
use super::parameters::Request;
use super::penalties::Penalties;
use super::solver_options::SolverOptions;
use crate::factorize::loss::{Dispersion, Loss, LossFunction, LossParameters};
use crate::kernels::Side;

/// Everything that shapes one fit, with nothing left to choose.
///
/// It comes only from a request that has passed the rules, or from another plan through the methods
/// below, each of which keeps to the rules. So code that has a plan need not ask whether its
/// options go together. It is serialised only to send it to the other processes of an MPI group.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct FitPlan {
    rank: usize,
    form: Form,
    robust: bool,
    select: bool,
    shrink: Shrink,
    pub(super) method: Method,
    seed: u64,
    stopping: Stopping,
}

/// Each form holds only the options that it can have.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Form {
    Nmf(LossFunction, Regulariser, ComponentScale),
    Semi(Regulariser, ComponentScale),
    Symmetric,
}

/// A fit has penalties or smoothing but never both, since a component could escape a penalty
/// through the smoothing.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Regulariser {
    Penalties(Penalties),
    Smoothing(f64),
}

/// A fit normalises its components or constrains their sums but never both, since normalising would
/// undo the sums.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum ComponentScale {
    Normalized(Normalize),
    Constrained(SumToOne),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Method {
    pub solver: Solver,
    pub options: SolverOptions,
    pub init: Init,
    pub precision: Precision,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Stopping {
    rule: StopRule,
    tol: f64,
    max_iterations: u64,
    max_seconds: Option<f64>,
    target_error: Option<f64>,
}

/// Conversions between a request and its plan.
impl FitPlan {
    /// The `request` must have passed the rules. Its method is taken as it is, and may be `auto`.
    pub(super) fn new(request: &Request, rank: usize) -> Self {
        let &Request {
            model,
            theta,
            normalize,
            sum_to_one,
            robust,
            select,
            shrink,
            solver,
            solver_options,
            init,
            precision,
            seed,
            stop,
            tol,
            max_iterations,
            max_seconds,
            target_error,
            ..
        } = request;
        let regulariser = match theta > 0.0 {
            true => Regulariser::Smoothing(theta),
            false => Regulariser::Penalties(request.penalties()),
        };
        let scale = match sum_to_one {
            SumToOne::None => ComponentScale::Normalized(normalize),
            sums => ComponentScale::Constrained(sums),
        };
        let form = match model {
            ModelKind::Nmf => Form::Nmf(request.loss_function(), regulariser, scale),
            ModelKind::Semi => Form::Semi(regulariser, scale),
            ModelKind::Symmetric => Form::Symmetric,
        };
        let method = Method { solver, options: solver_options, init, precision };
        let stopping = Stopping { rule: stop, tol, max_iterations, max_seconds, target_error };
        Self { rank, form, robust, select, shrink, method, seed, stopping }
    }

    /// Returns the `request` with this plan's values written into it, so that it shows what `auto`
    /// and the defaults stood for.
    pub fn written_into(&self, request: Request) -> Request {
        let (loss, penalties) = (self.loss(), self.penalties());
        let LossParameters { dispersion, beta } = loss.parameters();
        let Penalties { l1_w, l1_h, l2_w, l2_h, .. } = penalties;
        let Method { solver, options: solver_options, init, precision } = self.method;
        let Stopping { rule: stop, tol, max_iterations, max_seconds, target_error } = self.stopping;
        Request {
            loss: loss.name(),
            dispersion,
            beta,
            l1_w,
            l1_h,
            l2_w,
            l2_h,
            l1_slack: penalties.auto_l1_side().map(|_| penalties.l1_slack),
            normalize: self.normalize(),
            sum_to_one: self.sum_to_one(),
            select: self.select,
            solver,
            solver_options,
            init,
            precision,
            seed: self.seed,
            stop,
            tol,
            max_iterations,
            max_seconds,
            target_error,
            ..request
        }
    }
}

/// The parameters, by their names in a request.
impl FitPlan {
    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn model(&self) -> ModelKind {
        match self.form {
            Form::Nmf(..) => ModelKind::Nmf,
            Form::Semi(..) => ModelKind::Semi,
            Form::Symmetric => ModelKind::Symmetric,
        }
    }

    pub fn loss(&self) -> LossFunction {
        match self.form {
            Form::Nmf(loss, ..) => loss,
            Form::Semi(..) | Form::Symmetric => Loss::default().with(LossParameters::default()),
        }
    }

    /// The options that only the models with two separate factors have.
    fn of_two_factors(&self) -> Option<(Regulariser, ComponentScale)> {
        match self.form {
            Form::Nmf(_, regulariser, scale) | Form::Semi(regulariser, scale) => {
                Some((regulariser, scale))
            }
            Form::Symmetric => None,
        }
    }

    pub fn theta(&self) -> f64 {
        if let Some((Regulariser::Smoothing(theta), _)) = self.of_two_factors() {
            theta
        } else {
            0.0
        }
    }

    pub fn penalties(&self) -> Penalties {
        match self.of_two_factors() {
            Some((Regulariser::Penalties(penalties), _)) => penalties,
            _ => Penalties::NONE,
        }
    }

    fn normalize(&self) -> Normalize {
        match self.of_two_factors() {
            Some((_, ComponentScale::Normalized(normalize))) => normalize,
            _ => Normalize::None,
        }
    }

    pub fn sum_to_one(&self) -> SumToOne {
        match self.of_two_factors() {
            Some((_, ComponentScale::Constrained(sums))) => sums,
            _ => SumToOne::None,
        }
    }

    pub fn robust(&self) -> bool {
        self.robust
    }

    pub fn select(&self) -> bool {
        self.select
    }

    pub fn shrink(&self) -> Shrink {
        self.shrink
    }

    /// The solver, which is never `auto` in a checked plan.
    pub fn solver(&self) -> Solver {
        self.method.solver
    }

    /// The solver's options, with their defaults filled in.
    pub fn solver_options(&self) -> SolverOptions {
        self.method.options
    }

    /// The kind of start. It is still `auto` only if a whole factor is given.
    pub fn init(&self) -> Init {
        self.method.init
    }

    pub fn precision(&self) -> Precision {
        self.method.precision
    }

    pub fn seed(&self) -> u64 {
        self.seed
    }

    pub fn stop(&self) -> StopRule {
        self.stopping.rule
    }

    pub fn tol(&self) -> f64 {
        self.stopping.tol
    }

    pub fn max_iterations(&self) -> u64 {
        self.stopping.max_iterations
    }

    pub fn max_seconds(&self) -> Option<f64> {
        self.stopping.max_seconds
    }

    pub fn target_error(&self) -> Option<f64> {
        self.stopping.target_error
    }
}

/// What follows from the parameters.
impl FitPlan {
    /// How much of `max_seconds` is left after so many seconds have been `spent`.
    pub fn seconds_left(&self, spent: f64) -> Option<f64> {
        self.max_seconds().map(|limit| (limit - spent).max(0.0))
    }

    /// Whether outliers or a dispersion must be estimated along with the factors.
    pub fn learns_noise(&self) -> bool {
        self.robust || self.loss().dispersion() == Some(Dispersion::Auto)
    }

    /// The sums that the solver must keep to. If H is free to absorb each component's scale, the
    /// columns of W can be made to sum to 1 after the fit, so that the solver has no constraint.
    pub fn constraint(&self, fixed: Option<Side>) -> SumToOne {
        match self.sum_to_one() {
            SumToOne::WColumns if fixed.is_none() && self.theta() == 0.0 => SumToOne::None,
            sums => sums,
        }
    }

    /// The norm that components get after the fit, if their scale is free.
    pub fn normalization(&self) -> Normalize {
        if self.sum_to_one() == SumToOne::WColumns { Normalize::WL1 } else { self.normalize() }
    }

    /// Whether H's gradient must be measured at the end of each iteration. With weights or a
    /// divergence that costs a further product, so unless the stopping rule needs it, the trace
    /// shows the gradient from before H's update.
    pub fn needs_exact_gradient(&self) -> bool {
        self.stop() == StopRule::ProjectedGradient
    }

    pub fn may_polish(&self) -> bool {
        self.method.options.polish == Some(true) && self.tol() > 0.0
    }

    /// Whether the same model can be fitted with some cells held out.
    pub fn can_hold_cells_out(&self) -> bool {
        self.model() != ModelKind::Symmetric && self.sum_to_one() == SumToOne::None
    }
}

/// Plans for the further fits that a job makes. None of these changes can break a rule.
impl FitPlan {
    pub fn with_rank(self, rank: usize) -> Self {
        Self { rank, ..self }
    }

    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// A fit that is given a whole factor ignores `init`.
    pub fn with_init(self, init: Init) -> Self {
        Self { method: Method { init, ..self.method }, ..self }
    }

    pub fn with_max_seconds(self, max_seconds: Option<f64>) -> Self {
        Self { stopping: Stopping { max_seconds, ..self.stopping }, ..self }
    }

    /// Lowers `max_seconds` by the seconds that have been `spent`.
    pub fn after_seconds(self, spent: f64) -> Self {
        self.with_max_seconds(self.seconds_left(spent))
    }

    pub fn with_max_iterations(self, max_iterations: u64) -> Self {
        Self { stopping: Stopping { max_iterations, ..self.stopping }, ..self }
    }

    /// Stops by the `progress` rule, at this tolerance.
    pub fn until_progress_below(self, tol: f64) -> Self {
        Self { stopping: Stopping { rule: StopRule::Progress, tol, ..self.stopping }, ..self }
    }

    pub fn without_retries(mut self) -> Self {
        self.method.options.retries = None;
        self
    }

    pub fn without_polish(mut self) -> Self {
        self.method.options.polish = None;
        self
    }

    pub fn without_selection(self) -> Self {
        Self { select: false, ..self }
    }

    /// Holds the dispersion at `alpha`, if that is given and the loss has a dispersion.
    pub fn with_dispersion(mut self, alpha: Option<f64>) -> Self {
        if let (Form::Nmf(loss, ..), Some(alpha)) = (&mut self.form, alpha) {
            *loss = loss.with_alpha(alpha);
        }
        self
    }

    /// Replaces each L1 penalty that is `auto` by this `strength`.
    pub fn with_auto_l1(mut self, strength: f64) -> Self {
        if let Form::Nmf(_, Regulariser::Penalties(penalties), _)
        | Form::Semi(Regulariser::Penalties(penalties), _) = &mut self.form
        {
            *penalties = penalties.with_auto_l1(strength);
        }
        self
    }

    /// The plan for fitting only the other factor while this one is `fixed`. The penalties and
    /// constraints of the fixed factor are dropped.
    pub fn for_projection(mut self, fixed: Side) -> Self {
        let sums = self.constraint(None);
        if let Form::Nmf(_, regulariser, scale) | Form::Semi(regulariser, scale) = &mut self.form {
            if let Regulariser::Penalties(penalties) = regulariser {
                *penalties = penalties.with_fixed(fixed);
            }
            *scale = match sums.side() {
                Some(side) if side != fixed => ComponentScale::Constrained(sums),
                _ => ComponentScale::Normalized(Normalize::None),
            };
        }
        self
    }

    /// Keeps the objective, but resets the solver and the start to `auto` and the stopping rule to
    /// `progress`, as in a request that says nothing about the method.
    pub(super) fn with_method_unchosen(self) -> Self {
        let rule = StopRule::Progress;
        let tol = if self.stop() == rule { self.tol() } else { rule.default_tol() };
        let (solver, options, init) = (Solver::Auto, SolverOptions::default(), Init::Auto);
        Self {
            method: Method { solver, options, init, ..self.method },
            stopping: Stopping { rule, tol, target_error: None, ..self.stopping },
            ..self
        }
    }
}
