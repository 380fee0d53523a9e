//! What a fit is asked to do.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::catalog::{Solver, SolverOptions};
use crate::choice::{Auto, choice};
use crate::factorize::loss::{Dispersion, Loss, LossFunction, LossParameters};
use crate::kernels::Side;

/// Every choice that shapes a fit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Settings {
    /// A job's plan sets this for each of its runs.
    #[serde(skip)]
    pub rank: usize,
    pub model: ModelKind,
    pub solver: Solver,
    pub solver_options: SolverOptions,
    pub loss: Loss,
    #[serde(default)]
    pub dispersion: Option<Dispersion>,
    /// The β of loss=beta, which it implies. At 2, 1 and 0 the job has the loss of that name instead.
    #[serde(default)]
    #[schema(minimum = -10, maximum = 10)]
    pub beta: Option<f64>,
    /// Discounts cells that lie over four times their noise from the fit. The noise is
    /// `uncertainty`, or else estimated. Default false.
    #[serde(default)]
    pub robust: bool,
    /// Gives each sample only those of the fixed parts that it needs. Default false.
    #[serde(default)]
    pub select: bool,
    /// The nsNMF smoothing: V ≈ W·S·H with S = (1−θ)·I + θ/rank. Default 0.
    #[schema(minimum = 0, maximum = 1)]
    pub theta: f64,
    pub init: Init,
    /// Seeds the start. Default 0.
    pub seed: u64,
    pub stop: StopRule,
    /// The tolerance of `stop`; 0 switches the rule off. Default 1e-4 for `progress` and 1e-7 for
    /// the other rules.
    #[schema(minimum = 0)]
    pub tol: f64,
    /// Stop after this many iterations. Default 10000.
    pub max_iterations: u64,
    /// Stop after this much solving time. No limit by default.
    pub max_seconds: Option<f64>,
    /// Stop once the relative error is at most this.
    #[schema(minimum = 0)]
    pub target_error: Option<f64>,
    pub precision: Precision,
    pub normalize: Normalize,
    pub sum_to_one: SumToOne,
    /// Makes W sparse, whatever the size and units of V. From 0 to 1000000, as are the other
    /// penalties. Default 0; try 0.01, and expect empty components near 1. `auto` is the strongest
    /// that leaves the fit about as good.
    pub l1_w: L1,
    /// Makes H sparse.
    pub l1_h: L1,
    /// The most error that an `auto` L1 penalty may add, as a share of the least. Default 0.1.
    #[serde(default)]
    #[schema(minimum = 0, maximum = 10)]
    pub l1_slack: Option<f64>,
    /// Shrinks W, and spreads it over similar components.
    #[schema(minimum = 0)]
    pub l2_w: f64,
    /// Shrinks H likewise.
    #[schema(minimum = 0)]
    pub l2_h: f64,
    #[serde(default)]
    pub penalty_form: PenaltyForm,
    #[serde(default = "Shrink::of_older_jobs")]
    pub shrink: Shrink,
}

impl Settings {
    pub fn new(rank: usize) -> Self {
        Self {
            rank,
            solver: Solver::Auto,
            solver_options: SolverOptions::default(),
            loss: Loss::Frobenius,
            dispersion: None,
            beta: None,
            robust: false,
            select: false,
            theta: 0.0,
            init: Init::Auto,
            seed: 0,
            stop: StopRule::Progress,
            tol: StopRule::Progress.default_tol(),
            max_iterations: 10_000,
            max_seconds: None,
            target_error: None,
            precision: Precision::Auto,
            normalize: Normalize::None,
            sum_to_one: SumToOne::None,
            model: ModelKind::Nmf,
            l1_w: L1::NONE,
            l1_h: L1::NONE,
            l1_slack: None,
            l2_w: 0.0,
            l2_h: 0.0,
            penalty_form: PenaltyForm::Invariant,
            shrink: Shrink::Auto,
        }
    }

    /// The same model, to be resolved afresh and fitted as `auto` would, until it converges.
    pub fn by_default_method(&self) -> Self {
        let stop = StopRule::Progress;
        let tol = if self.stop == stop { self.tol } else { stop.default_tol() };
        let (solver, solver_options) = (Solver::Auto, SolverOptions::default());
        Self {
            solver,
            solver_options,
            stop,
            tol,
            init: Init::Auto,
            target_error: None,
            ..self.clone()
        }
    }

    /// The same, for the other factor when this one is held.
    pub fn for_projection(&self, fixed: Side) -> Self {
        let mut settings = self.with_auto_l1(0.0).by_default_method();
        let ridge = match self.penalty_form {
            PenaltyForm::Invariant => self.l2_w + self.l2_h,
            PenaltyForm::Plain => fixed.of((self.l2_h, self.l2_w)),
        };
        (settings.l1_w, settings.l2_w, settings.l1_h, settings.l2_h) = match fixed {
            Side::W => (L1::NONE, 0.0, settings.l1_h, ridge),
            Side::H => (settings.l1_w, ridge, L1::NONE, 0.0),
        };
        let sum_to_one = Some(self.constraint(None)).filter(|sums| sums.side() != Some(fixed));
        Self {
            normalize: Normalize::None,
            sum_to_one: sum_to_one.unwrap_or(SumToOne::None),
            ..settings
        }
    }

    /// Of `max_seconds`, when so many have been `spent`.
    pub fn seconds_left(&self, spent: f64) -> Option<f64> {
        self.max_seconds.map(|limit| (limit - spent).max(0.0))
    }

    pub fn loss(&self) -> LossFunction {
        self.loss.with(LossParameters { dispersion: self.dispersion, beta: self.beta })
    }

    /// Whether the noise must be learned along with the factors.
    pub fn learns_noise(&self) -> bool {
        self.robust || self.dispersion == Some(Dispersion::AUTO)
    }

    pub fn is_penalised(&self) -> bool {
        self.penalises(Side::W) || self.penalises(Side::H)
    }

    pub fn penalises(&self, side: Side) -> bool {
        side.of((self.l1_w, self.l1_h)) != L1::NONE || side.of((self.l2_w, self.l2_h)) > 0.0
    }

    pub fn has_plain_penalty(&self) -> bool {
        self.penalty_form == PenaltyForm::Plain && self.is_penalised()
    }

    /// The factor with a plain penalty, if the other has none and so could take up all the scale.
    pub fn escapable_penalty(&self) -> Option<Side> {
        let side = match (self.penalises(Side::W), self.penalises(Side::H)) {
            (true, false) => Side::W,
            (false, true) => Side::H,
            _ => return None,
        };
        (self.penalty_form == PenaltyForm::Plain).then_some(side)
    }

    /// The factor whose L1 penalty is `auto`. H, if both are.
    pub fn auto_l1_side(&self) -> Option<Side> {
        [Side::H, Side::W].into_iter().find(|side| side.of((self.l1_w, self.l1_h)) == L1::AUTO)
    }

    /// With this strength in place of `auto`.
    pub fn with_auto_l1(&self, strength: f64) -> Self {
        let [l1_w, l1_h] =
            [self.l1_w, self.l1_h].map(|l1| if l1 == L1::AUTO { L1::Given(strength) } else { l1 });
        Self { l1_w, l1_h, l1_slack: None, ..self.clone() }
    }

    /// The sums that bind a fit. If H can take up each component's scale, those of W's columns do not.
    pub fn constraint(&self, fixed: Option<Side>) -> SumToOne {
        match self.sum_to_one {
            SumToOne::WColumns if fixed.is_none() && self.theta == 0.0 => SumToOne::None,
            sums => sums,
        }
    }

    /// The norm that components get, if their scale is free.
    pub fn normalization(&self) -> Normalize {
        if self.sum_to_one == SumToOne::WColumns { Normalize::WL1 } else { self.normalize }
    }

    /// With weights or a divergence, H's gradient at the end of an iteration costs a further
    /// product. Unless the stopping rule needs it, the trace shows the one before H's update.
    pub fn needs_exact_gradient(&self) -> bool {
        self.stop == StopRule::ProjectedGradient
    }
}

choice! {
    /// The start, where `w0` and `h0` do not give one. `nndsvd` (Boutsidis and Gallopoulos 2008)
    /// comes from a randomized SVD; `nndsvda` fills its zeros with the mean, `nndsvdar` with small
    /// random values. `sketch` goes on from `nndsvd` by fitting that SVD, which costs far less than
    /// fitting V.
    pub enum Init { Auto, Nndsvd, Nndsvda, Nndsvdar, Random, Sketch }
}

choice! {
    /// The rule that ends a fit.
    /// `progress`: ten iterations lowered the error by less than `tol` of itself.
    /// `projected_gradient`: the projected gradient norm is below `tol` of its first value.
    /// `approximate_gradient`: the same, but with W's gradient taken before H was updated, as in the
    /// experiments of Han et al. (equation 4.1). It ends much sooner.
    pub enum StopRule { Progress, ProjectedGradient, ApproximateGradient }
}

impl StopRule {
    pub fn default_tol(self) -> f64 {
        match self {
            Self::Progress => 1e-4,
            Self::ProjectedGradient | Self::ApproximateGradient => 1e-7,
        }
    }
}

choice! {
    /// The arithmetic of the iterations. `auto` uses `f32` while it cannot limit the answer.
    pub enum Precision { Auto, F32, F64 }
}

/// The strength of an L1 penalty, or `auto`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum L1 {
    Given(f64),
    Auto(Auto),
}

impl L1 {
    pub const NONE: Self = Self::Given(0.0);
    pub const AUTO: Self = Self::Auto(Auto::Auto);

    /// Zero until `auto` has been given one.
    pub fn strength(self) -> f64 {
        if let Self::Given(strength) = self { strength } else { 0.0 }
    }
}

choice! {
    /// What the four penalties mean. `invariant` ones depend on neither the units of V nor the scale
    /// of a component. `plain` ones are scikit-learn's: for V of m×n, n·(l1_w·‖W‖₁ + ½·l2_w·‖W‖²) +
    /// m·(l1_h·‖H‖₁ + ½·l2_h·‖H‖²).
    #[derive(Default)]
    pub enum PenaltyForm { #[default] Invariant, Plain }
}

choice! {
    /// The form of the factorization. `nmf`: V ≈ W·H, all nonnegative.
    /// `symmetric`: V ≈ W·Wᵀ. `semi`: V and W may have any sign.
    pub enum ModelKind { Nmf, Symmetric, Semi }
}

choice! {
    /// Rescales each component after the fit, so that its column of W or its row of H has norm 1.
    /// With `_mean` it has a mean of 1. With `_fractions` the components of each row of W, or column
    /// of H, sum as nearly to 1 as rescaling allows. The product does not change.
    pub enum Normalize { None, WL1, WL2, HL1, HL2, WMean, HMean, WFractions, HFractions }
}

impl Normalize {
    /// The factor, and the p of the p-norm that is the same for every fit.
    pub fn norm(self) -> Option<(Side, i32)> {
        match self {
            Self::None | Self::WFractions | Self::HFractions => None,
            Self::WL1 | Self::WMean => Some((Side::W, 1)),
            Self::WL2 => Some((Side::W, 2)),
            Self::HL1 | Self::HMean => Some((Side::H, 1)),
            Self::HL2 => Some((Side::H, 2)),
        }
    }
}

choice! {
    /// A constraint during the fit: every column of W, or of H, sums to 1.
    pub enum SumToOne { None, WColumns, HColumns }
}

impl SumToOne {
    pub fn side(self) -> Option<Side> {
        match self {
            Self::None => None,
            Self::WColumns => Some(Side::W),
            Self::HColumns => Some(Side::H),
        }
    }
}

choice! {
    /// The guard against overfitting where cells are missing or have no weight. `auto`, the default,
    /// draws thinly observed rows and columns towards the typical one, as far as the noise warrants.
    pub enum Shrink { Auto, None }
}

impl Shrink {
    fn of_older_jobs() -> Self {
        Self::None
    }
}
