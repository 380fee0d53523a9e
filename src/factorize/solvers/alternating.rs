//! Turns a solver of the subproblem into a whole method: one that alternates between both factors,
//! or one that solves for the free factor when the other is fixed.

use super::halt::Halt;
use super::method::Method;
use super::nnls::{Budget, Nnls};
use super::state::State;
use super::step::Step;
use crate::factorize::objective::{Pair, SIDES};
use crate::factorize::spec::{FitPlan, Inner, StopRule};
use crate::kernels::{Real, Side, WideMatrix};

/// When one factor is fixed, the other counts as solved once its projected gradient norm is below
/// this share of ‖C‖.
pub const SOLVED: f64 = 1e-11;

/// The smallest tolerance worth asking for. The gradient QX − C cannot be known more accurately
/// than C is rounded.
fn finest<T: Real>(state: &State<T>, side: Side) -> f64 {
    (4.0 * T::epsilon().wide() * state.sub[side].c.norm()).max(f64::MIN_POSITIVE)
}

/// ε of the papers' stopping rules, or zero under another rule.
fn epsilon(plan: &FitPlan) -> f64 {
    if plan.stop() == StopRule::Progress { 0.0 } else { plan.tol() }
}

/// Alternating nonnegative least squares (Han, Algorithm 3.8).
pub struct Alternating<T> {
    solver: Pair<Box<dyn Nnls<T>>>,
    /// ρ_W and ρ_H, for a solver that works to a tolerance.
    tolerance: Option<Pair<f64>>,
    /// Whether ρ is tightened as the fit goes on.
    adaptive: bool,
    stop: StopRule,
    max_inner_iterations: u64,
}

impl<T: Real> Alternating<T> {
    pub fn new(state: &State<T>, plan: &FitPlan, solver: Pair<Box<dyn Nnls<T>>>) -> Self {
        let tolerance = (plan.solver().inner() == Inner::ToTolerance).then(|| {
            // Remark 3.9: begin loosely, at a share of the norm of the first gradient.
            let [w, h] = SIDES.map(|side| {
                let mut g = WideMatrix::zeros_like(&state.x[side]);
                state.sub[side].gradient(&state.x[side], &mut g);
                g.norm()
            });
            let loose = epsilon(plan).max(0.001) * w.hypot(h);
            Pair::from_fn(|side| state.problem.inner_tolerance(plan, side).unwrap_or(loose))
        });
        let options = plan.solver_options();
        Self {
            solver,
            tolerance,
            // Han's section 5 holds ρ fixed for high accuracy.
            adaptive: options.inner_tolerance.is_none(),
            stop: plan.stop(),
            max_inner_iterations: options.max_inner_iterations.unwrap_or(u64::MAX),
        }
    }
}

impl<T: Real> Method<T> for Alternating<T> {
    fn step(&mut self, state: &mut State<T>, halt: &Halt) -> Step {
        let mut step = Step::default();
        for side in SIDES {
            let finest = self.tolerance.map_or(0.0, |_| finest(state, side));
            let tolerance = self.tolerance.map_or(0.0, |rho| rho[side].max(finest));
            let budget =
                Budget { tolerance, max_iterations: self.max_inner_iterations, halt: *halt };
            let iterations = self.solver[side].solve(&state.sub[side], &mut state.x[side], &budget);
            step.inner_iterations += iterations;
            if self.stop == StopRule::ApproximateGradient {
                let left = state.sub[side].gradient_norm(&state.x[side])
                    * state.problem.units.gradient(side);
                step.approximate_gradient_norm =
                    Some(left.hypot(step.approximate_gradient_norm.unwrap_or(0.0)));
            }
            if iterations > 0 {
                state.changed(side);
            } else if let Some(rho) = self.tolerance.as_mut().filter(|_| self.adaptive) {
                // Remark 3.9: the subproblem passed its very first test, so ask for more.
                rho[side] *= 0.1;
                step.held_back |= tolerance > finest;
            }
        }
        step
    }
}

/// Nonnegative least squares for one factor (Han, Problem 3.1).
pub struct Projection<T> {
    side: Side,
    solver: Box<dyn Nnls<T>>,
    tolerance: f64,
    max_inner_iterations: u64,
}

impl<T: Real> Projection<T> {
    pub fn new(state: &State<T>, plan: &FitPlan, side: Side, solver: Box<dyn Nnls<T>>) -> Self {
        let sub = &state.sub[side];
        let tolerance =
            state.problem.inner_tolerance(plan, side).unwrap_or_else(|| match epsilon(plan) {
                0.0 => SOLVED * sub.c.norm(),
                epsilon => epsilon * sub.gradient_norm(&state.x[side]),
            });
        let max_inner_iterations = plan.solver_options().max_inner_iterations.unwrap_or(u64::MAX);
        Self { side, solver, tolerance: tolerance.max(finest(state, side)), max_inner_iterations }
    }
}

impl<T: Real> Method<T> for Projection<T> {
    fn step(&mut self, state: &mut State<T>, halt: &Halt) -> Step {
        let Self { side, tolerance, max_inner_iterations: max_iterations, .. } = *self;
        let budget = Budget { tolerance, max_iterations, halt: *halt };
        let iterations = self.solver.solve(&state.sub[side], &mut state.x[side], &budget);
        state.changed(side);
        let solved = state.sub[side].gradient_norm(&state.x[side]) <= tolerance;
        Step { solved, ..Step::inner(iterations) }
    }
}
