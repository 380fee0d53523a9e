//! Chooses what `auto` stands for, fills in defaults, and refuses what cannot work.

use strum::VariantArray;

use super::catalog::{Feature, Inner, MOST_SQP_UNKNOWNS, Solver, SolverOptions};
use super::parameters::{Init, L1, ModelKind, Normalize, Precision, Settings, StopRule, SumToOne};
use crate::factorize::loss::Loss;
use crate::kernels::Side;

/// Multiply-adds beyond which a single iteration of a column-by-column method takes minutes.
const MOST_WORK: f64 = 3e11;

/// Up to this many multiply-adds per product, a whole fit takes milliseconds.
const CHEAP: usize = 100_000;
/// Below this many, an iteration on a sketch costs nearly what one on V does.
const WORTH_A_SKETCH: usize = 2_000_000;
const AUTO_RETRIES: u64 = 3;
const L1_SLACK: f64 = 0.1;

/// What is known of a fit's inputs before it runs.
#[derive(Clone, Copy, Default)]
pub struct Shape {
    pub rows: usize,
    pub cols: usize,
    pub nonzeros: usize,
    pub fixed: Option<Side>,
    /// Whether the first components of a factor are fixed, and the others are not.
    pub partly_fixed: bool,
    /// Whether `allowed_w` or `allowed_h` is given.
    pub masked: bool,
    /// Whether V has negative entries.
    pub signed: bool,
    /// Whether any whole factor is given, fixed or as a start.
    pub given: bool,
    /// Whether cells are missing or have weights.
    pub weighted: bool,
    /// Whether the job runs from several starts.
    pub restarted: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    TooLarge(String),
}

impl Settings {
    fn pins_entries(&self, shape: Shape) -> bool {
        shape.partly_fixed || shape.masked || self.select
    }

    /// The settings that a fit runs with. Resolving them again changes nothing.
    pub fn resolve(mut self, shape: Shape) -> Result<Self, Refusal> {
        self.name_the_loss();
        self.check_conflicts(shape).map_err(|problem| Refusal::Conflict(problem.into()))?;
        let asked = self.solver;
        self = self
            .clone()
            .with_solver(asked, shape)
            .map_err(|refusal| self.advised(refusal, shape))?;
        self.dispersion = self.loss().dispersion();
        if self.auto_l1_side().is_some() {
            self.l1_slack.get_or_insert(L1_SLACK);
        }
        let cheap = shape.rows * shape.cols * self.rank <= CHEAP;
        // Rank one has a single minimum, and a given start is the user's choice of minimum.
        if (asked, self.solver) == (Solver::Auto, Solver::Ehals)
            && (cheap || self.target_error.is_some())
            && self.stop == StopRule::Progress
            && self.rank > 1
            && !shape.given
        {
            self.solver_options.retries = Some(AUTO_RETRIES);
        }
        if asked == Solver::Auto && !self.loss.is_least_squares() {
            self.solver_options.extrapolate = Some(true);
        }
        if matches!(asked, Solver::Auto | Solver::Ehals) && self.can_polish() {
            self.solver_options.polish.get_or_insert(true);
        }
        if self.init == Init::Auto && !shape.given {
            self.init = match asked {
                Solver::Auto if self.sketch_pays(shape) => Init::Sketch,
                _ if self.solver.locks_zeros() => Init::Nndsvda,
                _ => Init::Nndsvd,
            };
        }
        Ok(self)
    }

    /// Three values of β have better methods, and next to two of them the general form cancels.
    fn name_the_loss(&mut self) {
        let is_near = |own: f64| self.beta.is_some_and(|beta| (beta - own).abs() < 1e-6);
        let mut losses = Loss::VARIANTS.iter().copied();
        if let Some(loss) = losses.find(|loss| loss.properties().equals_beta.is_some_and(is_near))
            && [Loss::Beta, loss].contains(&self.loss)
        {
            (self.loss, self.beta) = (loss, None);
        }
    }

    /// Whether a fit of V's leading singular vectors is nearly this fit, and much cheaper.
    fn sketch_pays(&self, shape: Shape) -> bool {
        let Shape { rows, cols, nonzeros, weighted, .. } = shape;
        self.loss.is_least_squares()
            && (self.model, self.theta) == (ModelKind::Nmf, 0.0)
            && !(weighted || self.is_penalised() || self.pins_entries(shape))
            && self.rank > 1
            && nonzeros.min(rows * cols) * self.rank >= WORTH_A_SKETCH
            && rows.min(cols) >= 4 * self.rank
    }

    fn can_polish(&self) -> bool {
        self.stop == StopRule::Progress && self.precision != Precision::F32
    }

    /// With the solver that `asked` stands for, and all its options.
    fn with_solver(mut self, asked: Solver, shape: Shape) -> Result<Self, Refusal> {
        self.solver = if asked == Solver::Auto { self.choose(shape) } else { asked };
        self.check_solver(shape)?;
        self.solver_options = self.options(asked, shape.fixed.is_some())?;
        Ok(self)
    }

    /// Names another solver only if this very request would be accepted with it.
    fn advised(&self, refusal: Refusal, shape: Shape) -> Refusal {
        let mut candidates =
            [self.choose(shape)].into_iter().chain(Solver::VARIANTS.iter().copied());
        let way_out =
            match candidates.find(|&solver| self.clone().with_solver(solver, shape).is_ok()) {
                Some(solver) => format!("use solver={solver}"),
                None => "leave out `solver_options` and `solver`".into(),
            };
        match refusal {
            Refusal::Conflict(why) => Refusal::Conflict(format!("{why}; {way_out}")),
            Refusal::TooLarge(why) => Refusal::TooLarge(format!("{why}; {way_out}")),
        }
    }

    fn check_conflicts(&self, shape: Shape) -> Result<(), &'static str> {
        let (normalized, summed) =
            (self.normalize != Normalize::None, self.sum_to_one != SumToOne::None);
        let (symmetric, penalised) = (self.model == ModelKind::Symmetric, self.is_penalised());
        let approximate = self.stop == StopRule::ApproximateGradient;
        let pinned = self.pins_entries(shape);
        let conflicts = [
            (
                self.select && shape.fixed.is_none() && !shape.partly_fixed,
                "`select` chooses among fixed parts; give `fixed_w` or `fixed_h`, or leave it out",
            ),
            (
                pinned && (summed || symmetric || approximate || self.theta > 0.0),
                "a partly fixed factor, `allowed_w`, `allowed_h` and `select` take none of `sum_to_one`, `theta`, model=symmetric and stop=approximate_gradient",
            ),
            (
                self.select && (self.model == ModelKind::Semi || self.target_error.is_some()),
                "`select` takes neither model=semi nor `target_error`",
            ),
            (
                self.auto_l1_side().is_some()
                    && (shape.fixed.is_some() || shape.partly_fixed || self.target_error.is_some()),
                "an `auto` L1 penalty trades error for purer parts, so it takes neither fixed parts nor `target_error`; give a number, or for fixed parts select=true",
            ),
            (
                self.has_plain_penalty() && self.auto_l1_side().is_some(),
                "an `auto` L1 penalty needs penalty_form=invariant; give a number, or leave `penalty_form` out",
            ),
            (
                self.has_plain_penalty() && self.normalization() != Normalize::None,
                "a plain penalty sets the scale of each component, so it takes neither `normalize` nor sum_to_one=w_columns; leave one out",
            ),
            (
                self.l1_slack.is_some() && self.auto_l1_side().is_none(),
                "`l1_slack` applies to l1_w=auto and l1_h=auto; leave it out",
            ),
            (
                shape.signed && (symmetric || !self.loss.is_least_squares()),
                "negative entries need loss=frobenius, and model=nmf or semi",
            ),
            (
                shape.given && self.init != Init::Auto,
                "`init` has no effect when a factor is given; leave one out",
            ),
            (
                normalized && self.theta > 0.0,
                "`normalize` would change W·S·H when `theta` is above 0; use `sum_to_one`, or leave it out",
            ),
            (
                normalized && (shape.fixed.is_some() || shape.partly_fixed),
                "`normalize` would change the fixed factor; leave it out",
            ),
            (normalized && summed, "`normalize` would undo `sum_to_one`; give one of them"),
            (
                summed && self.sum_to_one.side() == shape.fixed,
                "`sum_to_one` names the fixed factor; it can constrain only the free one",
            ),
            (
                approximate && (!self.loss.is_least_squares() || shape.weighted || symmetric),
                "stop=approximate_gradient needs loss=frobenius, without weights, missing cells or model=symmetric; use another rule",
            ),
            (
                summed && !self.loss.is_least_squares(),
                "`sum_to_one` needs loss=frobenius; `normalize` works with any loss",
            ),
            (
                summed && shape.weighted,
                "`sum_to_one` cannot be combined with weights or missing cells; use `normalize`, or missing=zero",
            ),
            (
                self.loss.properties().needs_f64 && self.precision == Precision::F32,
                "loss=itakura_saito and loss=beta need the range of f64; leave `precision` out",
            ),
            (
                self.beta.is_some() != (self.loss == Loss::Beta),
                "`beta` and loss=beta go together; give `beta` alone, or another `loss` alone",
            ),
            (
                self.solver_options.extrapolate.is_some() && self.loss.is_least_squares(),
                "`extrapolate` does not apply to loss=frobenius; leave it out",
            ),
            (
                self.robust && self.target_error.is_some(),
                "`target_error` counts the outliers that `robust` discounts; give one of them",
            ),
            (
                self.dispersion.is_some() && !self.loss.has_dispersion(),
                "`dispersion` needs loss=negative_binomial; add that, or leave it out",
            ),
            (
                self.solver_options.polish == Some(true) && !self.can_polish(),
                "`polish` needs stop=progress and the digits of f64; leave it out, or `stop` and `precision`",
            ),
            (
                shape.restarted && shape.given,
                "`restarts`, `ranks` and rank=auto make starts of their own; leave them out when a whole factor is given",
            ),
            (
                penalised && self.theta > 0.0,
                "with `theta` above 0 a component could escape a penalty through the smoothing; give one of them",
            ),
            (
                shape.fixed.is_some_and(|side| self.penalises(side)),
                "a penalty names the fixed factor; it can act only on the free one",
            ),
            (
                self.model != ModelKind::Nmf && !self.loss.is_least_squares(),
                "model=symmetric and model=semi need loss=frobenius",
            ),
            (
                symmetric && (penalised || self.theta > 0.0),
                "model=symmetric takes neither a penalty nor `theta`; leave them out",
            ),
            (
                symmetric && (normalized || summed || shape.fixed.is_some()),
                "model=symmetric makes H the transpose of W, so neither can be normalized, summed to one or fixed",
            ),
            (
                symmetric && shape.weighted,
                "model=symmetric takes neither weights nor missing cells; set missing=zero, or use model=nmf",
            ),
            (
                self.model == ModelKind::Semi
                    && (self.l1_w != L1::NONE
                        || matches!(
                            self.normalize,
                            Normalize::WL1 | Normalize::WMean | Normalize::WFractions
                        )
                        || self.sum_to_one == SumToOne::WColumns),
                "W has any sign under model=semi, so `l1_w`, normalize=w_l1, w_mean and w_fractions, and sum_to_one=w_columns do not apply; those of H do",
            ),
        ];
        conflicts
            .into_iter()
            .find(|(conflict, _)| *conflict)
            .map_or(Ok(()), |(_, problem)| Err(problem))
    }

    fn choose(&self, shape: Shape) -> Solver {
        if !self.loss.is_least_squares() {
            Solver::Mu
        } else if self.stop == StopRule::ApproximateGradient
            || !matches!(
                (self.constraint(shape.fixed), shape.fixed),
                (SumToOne::None, _) | (SumToOne::HColumns, None)
            )
        {
            Solver::Apbb2
        } else if shape.fixed.is_some() && self.work(Solver::Bpp, shape) <= MOST_WORK / 100.0 {
            Solver::Bpp
        } else {
            Solver::Ehals
        }
    }

    /// The settings that solve for this side's `width` lines as exactly as can be afforded.
    pub fn exact_for(&self, side: Side, width: usize, fixed: Option<Side>) -> Self {
        let solver = match self.constraint(fixed) {
            SumToOne::WColumns if side == Side::W => Solver::Apbb2,
            SumToOne::HColumns if side == Side::H => Solver::Bpp,
            _ if width as f64 * Solver::Bpp.column_cost(self.rank) > MOST_WORK / 100.0 => {
                Solver::Ehals
            }
            _ => Solver::Bpp,
        };
        let solver_options =
            SolverOptions { max_inner_iterations: Some(200), ..solver.default_options(true) };
        Self { solver, solver_options, ..self.clone() }
    }

    fn work(&self, solver: Solver, Shape { rows, cols, fixed, .. }: Shape) -> f64 {
        let columns = match fixed {
            Some(Side::W) => cols,
            Some(Side::H) => rows,
            None => rows + cols,
        };
        columns as f64 * solver.column_cost(self.rank)
    }

    fn check_solver(&self, shape: Shape) -> Result<(), Refusal> {
        let Self { solver, rank, .. } = *self;

        if !solver.minimises(self.loss) {
            return Err(Refusal::Conflict(format!(
                "solver={solver} does not support loss={}",
                self.loss
            )));
        }
        for (needed, feature, what) in [
            (
                shape.weighted,
                Feature::Weights,
                "weights or missing cells (missing=zero reads those as 0)",
            ),
            (
                self.pins_entries(shape),
                Feature::Weights,
                "a partly fixed factor, `allowed_w`, `allowed_h` or `select`",
            ),
            (shape.signed && self.model == ModelKind::Nmf, Feature::Semi, "negative entries"),
            (self.is_penalised(), Feature::Penalties, "penalties"),
            (self.model == ModelKind::Symmetric, Feature::Symmetric, "model=symmetric"),
            (self.model == ModelKind::Semi, Feature::Semi, "model=semi"),
            (self.constraint(shape.fixed) != SumToOne::None, Feature::SumToOne, "`sum_to_one`"),
            (shape.fixed.is_some(), Feature::FixedFactor, "a fixed factor"),
        ] {
            if needed && !solver.supports(feature) {
                return Err(Refusal::Conflict(format!("solver={solver} does not support {what}")));
            }
        }
        if self.stop == StopRule::ApproximateGradient && solver.inner() != Inner::ToTolerance {
            return Err(Refusal::Conflict(format!(
                "stop=approximate_gradient needs an inner tolerance, which solver={solver} does not have"
            )));
        }
        let Shape { rows, cols, .. } = shape;
        let too_large = |why: String| {
            Err(Refusal::TooLarge(format!(
                "solver={solver} cannot take a {rows}×{cols} matrix at rank {rank}: {why}"
            )))
        };
        let (unknowns, work) = (rank * (rows + cols), self.work(solver, shape));
        if solver == Solver::Sqp && unknowns > MOST_SQP_UNKNOWNS {
            too_large(format!(
                "W and H have {unknowns} entries, and its dense model allows {MOST_SQP_UNKNOWNS}"
            ))
        } else if work > MOST_WORK {
            too_large(format!(
                "an iteration would take about {work:.0e} operations, and the limit is {MOST_WORK:e}"
            ))
        } else {
            Ok(())
        }
    }

    fn options(&self, asked: Solver, fixed: bool) -> Result<SolverOptions, Refusal> {
        let (given, mut defaults) = (self.solver_options, self.solver.default_options(fixed));
        if !self.loss.is_least_squares() {
            // Each update then costs a whole product, and repeating it saves nothing.
            defaults.max_inner_iterations = Some(1);
        }
        let allowed = asked.option_names(fixed);
        let names = serde_json::json!(given);
        let mut names = names.as_object().into_iter().flat_map(|options| options.keys());
        if let Some(name) = names.find(|name| !allowed.contains(&name.as_str())) {
            return Err(Refusal::Conflict(format!("solver={asked} has no option `{name}` here")));
        }
        Ok(SolverOptions {
            max_inner_iterations: given.max_inner_iterations.or(defaults.max_inner_iterations),
            memory: given.memory.or(defaults.memory),
            sigma: given.sigma.or(defaults.sigma),
            ode_tolerance: given.ode_tolerance.or(defaults.ode_tolerance),
            retries: given.retries.or(defaults.retries),
            ..given
        })
    }
}
