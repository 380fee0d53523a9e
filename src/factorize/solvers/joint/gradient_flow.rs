//! The gradient flow of Chu et al. 2004, (3.26) and (3.27), integrated with the adaptive
//! Runge-Kutta pair of Bogacki and Shampine.

use super::conclude;
use super::squared::{combine, norm, roots, try_at, velocity};
use crate::factorize::solvers::halt::Halt;
use crate::factorize::solvers::method::Method;
use crate::factorize::solvers::state::State;
use crate::factorize::solvers::step::Step;
use crate::kernels::{Real, Side};

pub struct GradientFlow {
    /// The local error allowed in a step, relative to the size of (E, F).
    tolerance: f64,
    steps_per_iteration: u64,
    dt: Option<f64>,
}

impl GradientFlow {
    pub fn new(tolerance: f64, steps_per_iteration: u64) -> Self {
        Self { tolerance, steps_per_iteration, dt: None }
    }
}

impl<T: Real> Method<T> for GradientFlow {
    fn step(&mut self, state: &mut State<T>, halt: &Halt) -> Step {
        let (mut from, mut e, mut objective) = (state.x.clone(), roots(state), state.objective());
        let mut k1 = velocity(state, &e);
        let (mut steps, mut accepted) = (0, true);
        while steps < self.steps_per_iteration && norm(&k1) > 0.0 && !halt.requested() {
            steps += 1;
            let dt = *self.dt.get_or_insert_with(|| 0.01 * norm(&e) / norm(&k1));
            let mut evaluate = |e| {
                let objective = try_at(state, &e);
                state.changed(Side::H);
                (velocity(state, &e), e, objective)
            };
            let (k2, ..) = evaluate(combine(&[(1.0, &e), (dt / 2.0, &k1)]));
            let (k3, ..) = evaluate(combine(&[(1.0, &e), (dt * 0.75, &k2)]));
            let third_order =
                [(1.0, &e), (dt * 2.0 / 9.0, &k1), (dt / 3.0, &k2), (dt * 4.0 / 9.0, &k3)];
            let (k4, next, reached) = evaluate(combine(&third_order));
            let difference =
                [(-5.0 / 72.0, &k1), (1.0 / 12.0, &k2), (1.0 / 9.0, &k3), (-1.0 / 8.0, &k4)];
            let excess = dt * norm(&combine(&difference)) / (self.tolerance * norm(&e));

            // The exact flow never raises the objective, so a step that does was too long to be
            // stable.
            accepted = excess <= 1.0 && reached <= objective;
            let growth = (0.9 / excess.cbrt()).max(0.2).min(if accepted { 2.0 } else { 0.5 });
            self.dt = Some(dt * growth).filter(|dt| dt.is_normal());
            if accepted {
                (from, e, k1, objective) = (state.x.clone(), next, k4, reached);
            }
        }
        if !accepted {
            conclude(state, false, from);
        }
        Step::inner(steps)
    }
}
