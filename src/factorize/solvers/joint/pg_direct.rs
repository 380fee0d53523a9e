//! Lin's projected gradient on both factors at once; Chen's report, (III.7) with Algorithm 1.

use super::{components_to_keep, conclude, gradient, live_components, try_projected};
use crate::factorize::objective::SIDES;
use crate::factorize::solvers::halt::Halt;
use crate::factorize::solvers::method::Method;
use crate::factorize::solvers::nnls::pg::{Trial, search};
use crate::factorize::solvers::state::State;
use crate::factorize::solvers::step::Step;
use crate::kernels::{Real, zip};

pub struct PgDirect {
    sigma: f64,
    alpha: f64,
}

impl PgDirect {
    pub fn new(sigma: f64) -> Self {
        Self { sigma, alpha: 1.0 }
    }
}

impl<T: Real> Method<T> for PgDirect {
    fn step(&mut self, state: &mut State<T>, halt: &Halt) -> Step {
        let (from, g, objective) = (state.x.clone(), gradient(state), state.objective());
        let kept = components_to_keep(state, objective);
        let mut trials = 0;
        let found = search(&mut self.alpha, |alpha| {
            if halt.requested() {
                return Trial { sufficient: false, distance: 0.0 };
            }
            trials += 1;
            let reached = try_projected(state, &from, &g, alpha);
            let [w, h] = SIDES.map(|side| {
                zip!([], [&state.x[side], &from[side], &g[side]], |[], [x, from, g]| {
                    [g * (x - from), (x - from).squared()]
                })
            });
            // (III.4).
            let sufficient = reached - objective <= self.sigma * (w[0] + h[0]);
            Trial {
                sufficient: sufficient && live_components(state) >= kept,
                distance: w[1] + h[1],
            }
        });
        self.alpha = self.alpha.max(1e-30);
        conclude(state, found && !halt.requested(), from);
        Step::inner(trials)
    }
}
