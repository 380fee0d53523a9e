//! Alternating nonnegative least squares (Han, Algorithm 3.8), with any subproblem solver.

use super::method::{Halt, Method, Step};
use super::nnls::{Budget, Nnls};
use super::state::{Pair, SIDES, State};
use super::{Settings, StopRule};
use crate::kernels::{Panels, Real};

const MAX_INNER_ITERATIONS: u64 = 1000;

pub struct Alternating<S> {
    solver: Pair<S>,
    /// ρ_W and ρ_H.
    tolerance: Pair<f64>,
}

impl<S> Alternating<S> {
    /// `make` builds a solver for matrices of the given one's shape.
    pub fn new<T: Real>(
        state: &State<T>,
        settings: &Settings,
        make: impl Fn(&Panels<T>) -> S,
    ) -> Self {
        // Remark 3.9: begin loosely, at a share of the first gradient's norm.
        let epsilon = if settings.stop == StopRule::ProjectedGradient { settings.tol } else { 0.0 };
        let squares = SIDES.map(|side| {
            let mut g = Panels::zeros_like(&state.x[side]);
            state.sub[side].gradient(&state.x[side], &mut g);
            g.dot(&g)
        });
        let rho = epsilon.max(0.001) * (squares[0] + squares[1]).sqrt();
        Self {
            solver: Pair::from_fn(|side| make(&state.x[side])),
            tolerance: Pair { w: rho, h: rho },
        }
    }
}

impl<T: Real, S: Nnls<T>> Method<T> for Alternating<S> {
    fn step(&mut self, state: &mut State<T>, halt: &Halt) -> Step {
        let mut step = Step::default();
        for side in SIDES {
            // A gradient cannot be known more finely than the rounding of C.
            let finest = 4.0 * T::epsilon().wide() * state.sub[side].c.norm();
            let tolerance = self.tolerance[side].max(finest);
            let budget = Budget { tolerance, max_iterations: MAX_INNER_ITERATIONS, halt: *halt };
            let iterations = self.solver[side].solve(&state.sub[side], &mut state.x[side], &budget);
            step.inner_iterations += iterations;
            if iterations == 0 {
                // Remark 3.9: the subproblem passed its very first test, so ask for more.
                self.tolerance[side] *= 0.1;
                step.held_back |= tolerance > finest.max(f64::MIN_POSITIVE);
            } else {
                state.changed(side);
            }
        }
        step
    }
}
