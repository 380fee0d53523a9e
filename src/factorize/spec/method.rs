//! Chooses the solver and the start that `auto` stands for, fills in the solver's options, and
//! refuses a solver that cannot do what is asked.

use strum::VariantArray;

use super::catalog::{Feature, Inner, MOST_SQP_UNKNOWNS, Solver};
use super::choices::{Init, ModelKind, StopRule, SumToOne};
use super::fit_plan::{FitPlan, Method};
use super::parameters::Request;
use super::rules::Refusal;
use super::shape::Shape;
use super::solver_options::SolverOptions;
use crate::kernels::Side;

/// Multiply-adds beyond which a single iteration of a column-by-column method takes minutes.
const MOST_WORK: f64 = 3e11;
/// Up to this many multiply-adds per product, a whole fit takes milliseconds.
const CHEAP: usize = 100_000;
/// With fewer multiply-adds per product than this, an iteration on a sketch costs nearly as much as
/// one on V.
const WORTH_A_SKETCH: usize = 2_000_000;
/// The `retries` that solver=auto gives to a fit that is cheap or has a `target_error`.
const AUTO_RETRIES: u64 = 3;

/// Something that only some solvers can do.
pub(super) struct Demand {
    /// The words in which a refusal names it.
    pub what: &'static str,
    pub feature: Feature,
    /// Whether a fit with this plan and these matrices makes the demand.
    is_made: fn(&FitPlan, &Shape) -> bool,
}

pub(super) const DEMANDS: [Demand; 8] = [
    Demand {
        what: "weights or missing cells (missing=zero reads those as 0)",
        feature: Feature::Weights,
        is_made: |_, shape| shape.weighted,
    },
    Demand {
        what: "a partly fixed factor, `allowed_w`, `allowed_h` or `select`",
        feature: Feature::Weights,
        is_made: |plan, shape| shape.pins_entries() || plan.select(),
    },
    Demand {
        what: "negative entries",
        feature: Feature::Semi,
        is_made: |plan, shape| shape.signed && plan.model() == ModelKind::Nmf,
    },
    Demand {
        what: "penalties",
        feature: Feature::Penalties,
        is_made: |plan, _| plan.penalties().any(),
    },
    Demand {
        what: "model=symmetric",
        feature: Feature::Symmetric,
        is_made: |plan, _| plan.model() == ModelKind::Symmetric,
    },
    Demand {
        what: "model=semi",
        feature: Feature::Semi,
        is_made: |plan, _| plan.model() == ModelKind::Semi,
    },
    Demand {
        what: "`sum_to_one`",
        feature: Feature::SumToOne,
        is_made: |plan, shape| plan.constraint(shape.fixed) != SumToOne::None,
    },
    Demand {
        what: "a fixed factor",
        feature: Feature::FixedFactor,
        is_made: |_, shape| shape.fixed.is_some(),
    },
];

impl FitPlan {
    /// The same objective, fitted to convergence by the method that `auto` chooses for these data.
    pub fn with_default_method(self, shape: &Shape) -> Self {
        self.with_method_unchosen().with_method_chosen(shape)
    }

    /// Returns the `request` with this plan's objective, and with the method left to `auto`.
    pub fn with_any_method(self, request: Request) -> Request {
        self.with_method_unchosen().written_into(request)
    }

    /// The plan for solving this side's `width` columns, with the other factor held, as exactly as
    /// can be afforded.
    pub fn exact_for(mut self, side: Side, width: usize, fixed: Option<Side>) -> Self {
        let solver = match self.constraint(fixed) {
            SumToOne::WColumns if side == Side::W => Solver::Apbb2,
            SumToOne::HColumns if side == Side::H => Solver::Bpp,
            _ if width as f64 * Solver::Bpp.column_cost(self.rank()) > MOST_WORK / 100.0 => {
                Solver::Ehals
            }
            _ => Solver::Bpp,
        };
        let options =
            SolverOptions { max_inner_iterations: Some(200), ..solver.default_options(true) };
        self.method = Method { solver, options, ..self.method };
        self
    }

    /// Refuses the solver that was asked for unless it can do this fit. The refusal names another
    /// solver only if the very same request would be accepted with that one.
    pub(super) fn check_method(&self, shape: &Shape) -> Result<(), Refusal> {
        self.accepts(self.solver(), shape).map_err(|refusal| {
            let mut candidates =
                [self.best_solver(shape)].into_iter().chain(Solver::VARIANTS.iter().copied());
            refusal.followed_by(&match candidates
                .find(|&solver| self.accepts(solver, shape).is_ok())
            {
                Some(solver) => format!("use solver={solver}"),
                None => "leave out `solver_options` and `solver`".into(),
            })
        })
    }

    pub(super) fn with_method_chosen(mut self, shape: &Shape) -> Self {
        let Method { solver: asked, options: given, mut init, precision } = self.method;
        let (is_auto, is_divergence) = (asked == Solver::Auto, !self.loss().is_least_squares());
        let solver = if is_auto { self.best_solver(shape) } else { asked };
        let mut defaults = solver.default_options(shape.fixed.is_some());
        if is_divergence {
            // Under a divergence each inner update costs a whole product with V, so repeating it
            // saves nothing.
            defaults.max_inner_iterations = Some(1);
            defaults.extrapolate = is_auto.then_some(true);
        }
        let is_cheap = shape.rows * shape.cols * self.rank() <= CHEAP;
        // Retries look for a better minimum. They are pointless at rank one, which has only one,
        // and unwanted if the user has chosen the start.
        if (is_auto && solver == Solver::Ehals)
            && (is_cheap || self.target_error().is_some())
            && self.stop() == StopRule::Progress
            && self.rank() > 1
            && !shape.has_whole_factor()
        {
            defaults.retries = Some(AUTO_RETRIES);
        }
        if (is_auto || asked == Solver::Ehals) && self.stop().allows_polish(precision) {
            defaults.polish = Some(true);
        }
        if init == Init::Auto && !shape.has_whole_factor() {
            init = match solver.locks_zeros() {
                _ if is_auto && self.suits_sketch(shape) => Init::Sketch,
                true => Init::Nndsvda,
                false => Init::Nndsvd,
            };
        }
        let options = SolverOptions {
            max_inner_iterations: given.max_inner_iterations.or(defaults.max_inner_iterations),
            memory: given.memory.or(defaults.memory),
            sigma: given.sigma.or(defaults.sigma),
            ode_tolerance: given.ode_tolerance.or(defaults.ode_tolerance),
            retries: given.retries.or(defaults.retries),
            extrapolate: given.extrapolate.or(defaults.extrapolate),
            polish: given.polish.or(defaults.polish),
            ..given
        };
        self.method = Method { solver, options, init, precision };
        self
    }

    fn best_solver(&self, shape: &Shape) -> Solver {
        // These are the sums that `ehals` can keep to.
        let suits_ehals = matches!(
            (self.constraint(shape.fixed), shape.fixed),
            (SumToOne::None, _) | (SumToOne::HColumns, None)
        );
        if !self.loss().is_least_squares() {
            Solver::Mu
        } else if self.stop() == StopRule::ApproximateGradient || !suits_ehals {
            Solver::Apbb2
        } else if shape.fixed.is_some() && self.work(Solver::Bpp, shape) <= MOST_WORK / 100.0 {
            Solver::Bpp
        } else {
            Solver::Ehals
        }
    }

    /// Whether fitting V's truncated SVD gives nearly the same factors as this fit, at a much lower
    /// cost.
    fn suits_sketch(&self, shape: &Shape) -> bool {
        let (Shape { rows, cols, nonzeros, weighted, .. }, rank) = (shape, self.rank());
        self.loss().is_least_squares()
            && (self.model(), self.theta()) == (ModelKind::Nmf, 0.0)
            && !(*weighted || self.penalties().any() || shape.pins_entries() || self.select())
            && rank > 1
            && *nonzeros.min(&(rows * cols)) * rank >= WORTH_A_SKETCH
            && *rows.min(cols) >= 4 * rank
    }

    /// The multiply-adds of one iteration that go into solving columns one by one.
    fn work(&self, solver: Solver, &Shape { rows, cols, fixed, .. }: &Shape) -> f64 {
        let columns = fixed.map_or(rows + cols, |side| side.of((cols, rows)));
        columns as f64 * solver.column_cost(self.rank())
    }

    fn accepts(&self, asked: Solver, shape: &Shape) -> Result<(), Refusal> {
        let solver = if asked == Solver::Auto { self.best_solver(shape) } else { asked };
        self.check_support(solver, shape)?;
        self.check_size(solver, shape)?;
        let allowed = asked.option_names(shape.fixed.is_some());
        let given = serde_json::json!(self.solver_options());
        let mut names = given.as_object().into_iter().flat_map(|options| options.keys());
        match names.find(|name| !allowed.contains(&name.as_str())) {
            Some(name) => {
                Err(Refusal::Conflict(format!("solver={asked} has no option `{name}` here")))
            }
            None => Ok(()),
        }
    }

    pub(super) fn check_support(&self, solver: Solver, shape: &Shape) -> Result<(), Refusal> {
        let loss = self.loss().name();
        let is_unmet =
            |demand: &&Demand| (demand.is_made)(self, shape) && !solver.supports(demand.feature);
        Err(Refusal::Conflict(if !solver.minimises(loss) {
            format!("solver={solver} does not support loss={loss}")
        } else if let Some(Demand { what, .. }) = DEMANDS.iter().find(is_unmet) {
            format!("solver={solver} does not support {what}")
        } else if self.stop() == StopRule::ApproximateGradient
            && solver.inner() != Inner::ToTolerance
        {
            format!(
                "stop=approximate_gradient needs an inner tolerance, which solver={solver} does not have"
            )
        } else {
            return Ok(());
        }))
    }

    fn check_size(&self, solver: Solver, shape: &Shape) -> Result<(), Refusal> {
        let (Shape { rows, cols, .. }, rank) = (shape, self.rank());
        let (unknowns, work) = (rank * (rows + cols), self.work(solver, shape));
        let why = if solver == Solver::Sqp && unknowns > MOST_SQP_UNKNOWNS {
            format!(
                "W and H have {unknowns} entries, and its dense model allows {MOST_SQP_UNKNOWNS}"
            )
        } else if work > MOST_WORK {
            format!(
                "an iteration would take about {work:.0e} operations, and the limit is {MOST_WORK:e}"
            )
        } else {
            return Ok(());
        };
        Err(Refusal::TooLarge(format!(
            "solver={solver} cannot take a {rows}×{cols} matrix at rank {rank}: {why}"
        )))
    }
}
