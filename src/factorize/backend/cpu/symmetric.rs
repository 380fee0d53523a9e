//! Symmetric NMF, V ≈ W·Wᵀ, by means of the ordinary solvers for the least-squares subproblem.
//!
//! With A = Wᵀ held, X minimises ½‖V − AᵀX‖² + ½Σₖ αₖ‖xₖ − aₖ‖². The second term is the coupling of
//! Kuang, Yun and Park 2015. We take αₖ = ‖aₖ‖², which for orthogonal components is the curvature
//! that is lost by holding A. The step from A towards X is then halved for as long as that lowers
//! ½‖V − WWᵀ‖².

use ndarray::Array2;

use super::rotation::towards_nonnegative;
use crate::factorize::backend::model::{Model, Result};
use crate::factorize::objective::{
    Domain, Factors, Measures, Pair, PenaltyValues, Problem, ScaledMeasures, Subproblem,
    residual_from, sparseness,
};
use crate::factorize::solvers::{
    Budget, Halt, Momentum, Nnls, Step, solve_unconstrained, subproblem_solver,
};
use crate::factorize::spec::{FitPlan, Solver};
use crate::kernels::{Operand, Real, Side, WideMatrix, gram, multiply, zip};

/// A subproblem is solved until its gradient has fallen to this share of its first value.
const INNER_SHARE: f64 = 0.05;
/// The most iterations on a subproblem, for a solver that has no limit of its own.
const MOST_INNER_ITERATIONS: u64 = 50;

/// A rotation is accepted only if it gains this share of the loss, since it resets the momentum.
const WORTH_ROTATING: f64 = 1e-4;

pub struct Symmetric<'a, T> {
    operand: &'a Operand<'a, T>,
    problem: Problem,
    solver: Box<dyn Nnls<T>>,
    max_inner_iterations: u64,
    inner_tolerance: Option<f64>,
    /// Only the polish has this. It holds the steps until a rotation is next tried, and the steps
    /// to wait if that one fails. The wait doubles with each failure.
    rotation: Option<[u64; 2]>,
    coupling: Coupling,
    at: Point<T>,
    /// For `ehals` and the polish: the previous solution of the subproblem, from which the next one
    /// is extrapolated, and the momentum for that.
    extrapolation: Option<(WideMatrix<T>, Momentum)>,
}

#[derive(Clone, Copy)]
enum Coupling {
    /// The coupling with the αₖ of this module's description.
    Diagonal,
    /// The coupling ½‖Aᵀ(X − A)‖², which makes up for the lost curvature even if the components are
    /// far from orthogonal.
    Whole,
}

struct Point<T> {
    /// Both members of the pair are Wᵀ, since H = Wᵀ in this model.
    x: Factors<T>,
    /// Wᵀ·V.
    product: WideMatrix<T>,
    gram: Array2<f64>,
    residual_squared: f64,
}

impl<T: Real> Point<T> {
    fn new(
        operand: &Operand<T>,
        problem: Problem,
        x: WideMatrix<T>,
        product: Option<WideMatrix<T>>,
    ) -> Self {
        let product = product.unwrap_or_else(|| {
            let mut product = WideMatrix::zeros_like(&x);
            operand.product(Side::W, &x, &mut product);
            product
        });
        let (gram, overlap, x) = (gram(&x), product.dot(&x), Pair { w: x.clone(), h: x });
        let grams = Pair::from_fn(|_| gram.clone());
        let residual_squared = residual_from(operand.v, problem.smoothing, &x, &grams, overlap);
        Self { x, product, gram, residual_squared }
    }

    /// The coupled subproblem around this point. Its gradient at the current Wᵀ is half of the
    /// objective's.
    fn subproblem(&self, coupling: Coupling) -> Subproblem<T> {
        let coupling = match coupling {
            Coupling::Diagonal => Array2::from_diag(&self.gram.diag()),
            Coupling::Whole => self.gram.clone(),
        };
        let mut c = WideMatrix::zeros_like(&self.product);
        multiply(&WideMatrix::from_array(&coupling), &self.x.w, &mut c);
        zip!([&mut c], [&self.product], |[c], [product]| {
            *c += product;
            []
        });
        Subproblem::new(&self.gram + coupling, c, Domain::Nonnegative)
    }
}

impl<'a, T: Real> Symmetric<'a, T> {
    pub fn new(
        operand: &'a Operand<'a, T>,
        problem: Problem,
        w: WideMatrix<T>,
        plan: &FitPlan,
    ) -> Self {
        let options = &plan.solver_options();
        Self {
            operand,
            problem,
            solver: subproblem_solver(plan.solver(), options, &w).expect("an alternating method"),
            max_inner_iterations: options.max_inner_iterations.unwrap_or(MOST_INNER_ITERATIONS),
            inner_tolerance: problem.inner_tolerance(plan, Side::W),
            coupling: Coupling::Diagonal,
            rotation: None,
            extrapolation: (plan.solver() == Solver::Ehals)
                .then(|| (w.clone(), Momentum::default())),
            at: Point::new(operand, problem, w, None),
        }
    }

    /// The model that the polish uses. The plan `exact` names a solver that reaches the
    /// subproblem's optimum.
    pub fn polishing(
        operand: &'a Operand<'a, T>,
        problem: Problem,
        w: WideMatrix<T>,
        exact: &FitPlan,
    ) -> Self {
        let extrapolation = Some((w.clone(), Momentum::default()));
        Self {
            coupling: Coupling::Whole,
            rotation: Some([0, 1]),
            extrapolation,
            ..Self::new(operand, problem, w, exact)
        }
    }

    /// Rotates W so that its bounds hinder it least, and solves the subproblem from there.
    fn rotated(&mut self, halt: &Halt) -> Option<Point<T>> {
        let mut free = WideMatrix::zeros_like(&self.at.x.w);
        solve_unconstrained(&self.at.subproblem(self.coupling), &mut free);
        let rotation = WideMatrix::from_array(&towards_nonnegative(&free)?);
        let [mut x, product] = [&self.at.x.w, &self.at.product].map(|from| {
            let mut turned = WideMatrix::zeros_like(from);
            multiply(&rotation, from, &mut turned);
            turned
        });
        let sub = Point::new(self.operand, self.problem, x.clone(), Some(product))
            .subproblem(self.coupling);
        x.update(|_, _, value| value.max(0.0));
        self.solver.solve(
            &sub,
            &mut x,
            &Budget { tolerance: 0.0, max_iterations: self.max_inner_iterations, halt: *halt },
        );
        Some(Point::new(self.operand, self.problem, x, None))
    }

    fn try_rotation(&mut self, halt: &Halt) {
        self.rotation = match self.rotation {
            Some([0, wait]) => match self.rotated(halt).filter(|to| {
                to.residual_squared < (1.0 - WORTH_ROTATING) * self.at.residual_squared
            }) {
                Some(to) => {
                    self.extrapolation = Some((to.x.w.clone(), Momentum::default()));
                    self.at = to;
                    Some([0, 1])
                }
                None => Some([wait, 2 * wait]),
            },
            later => later.map(|[steps, wait]| [steps - 1, wait]),
        };
    }

    /// The point halfway between the current one and `far`. Wᵀ·V is linear in W, so this needs no
    /// new product with V.
    fn halfway_to(&self, far: &Point<T>) -> Point<T> {
        let mean = |near: &WideMatrix<T>, far: &WideMatrix<T>| {
            let mut mean = WideMatrix::zeros_like(near);
            zip!([&mut mean], [near, far], |[mean], [near, far]| {
                *mean = (near + far) * T::of(0.5);
                []
            });
            mean
        };
        let product = mean(&self.at.product, &far.product);
        Point::new(self.operand, self.problem, mean(&self.at.x.w, &far.x.w), Some(product))
    }
}

impl<T: Real> Model<T> for Symmetric<'_, T> {
    fn step(&mut self, halt: &Halt) -> Result<Step> {
        self.try_rotation(halt);
        let (sub, mut x) = (self.at.subproblem(self.coupling), self.at.x.w.clone());
        let tolerance = self.inner_tolerance.unwrap_or_else(|| INNER_SHARE * sub.gradient_norm(&x));
        let budget = Budget { tolerance, max_iterations: self.max_inner_iterations, halt: *halt };
        let iterations = self.solver.solve(&sub, &mut x, &budget);
        if let Some((previous, momentum)) = &mut self.extrapolation {
            let beyond = Point::new(
                self.operand,
                self.problem,
                momentum.beyond(&x, previous, Domain::Nonnegative),
                None,
            );
            previous.copy_from(&x);
            momentum.reached(beyond.residual_squared);
            if beyond.residual_squared < self.at.residual_squared {
                self.at = beyond;
                return Ok(Step::inner(iterations));
            }
        }
        let mut next = Point::new(self.operand, self.problem, x, None);
        // A smaller difference between two residuals is only rounding. The step is then accepted,
        // since the gradient that it follows is the better guide.
        let noise = 8.0 * T::epsilon().wide() * self.operand.v.norm_squared;
        for _ in 0..30 {
            let nearer = self.halfway_to(&next);
            if next.residual_squared
                <= nearer.residual_squared.min(self.at.residual_squared) + noise
            {
                self.at = next;
                break;
            }
            next = nearer;
        }
        Ok(Step::inner(iterations))
    }

    fn measure(&self) -> Measures {
        let Point { x, residual_squared, .. } = &self.at;
        let gradient_norm =
            Pair { w: 2.0 * self.at.subproblem(self.coupling).gradient_norm(&x.w), h: 0.0 };
        self.problem.measures(ScaledMeasures {
            loss: 0.5 * residual_squared,
            penalties: PenaltyValues::default(),
            residual_squared: *residual_squared,
            gradient_norm,
            sparseness: Pair::from_fn(|side| sparseness(&x[side])),
        })
    }

    fn factors(&self) -> Result<&Factors<T>> {
        Ok(&self.at.x)
    }

    fn into_factors(self: Box<Self>) -> Result<Factors<T>> {
        Ok(self.at.x)
    }
}
