//! Methods that move W and H together.
//!
//! They take values and gradients from the same Q and C as the alternating methods, so they work
//! with smoothing and never form a residual of V's size.

pub mod gradient_flow;
pub mod pg_direct;
pub mod rri;
pub mod shepherd;
pub mod sqp;
mod squared;
pub mod steepest_descent;

use super::state::State;
use crate::factorize::objective::{Factors, Pair, SIDES};
use crate::kernels::{Real, Side, WideMatrix, zip};

/// The gradient of ½‖V − WSH‖² (Han, equations 2.11 and 2.12).
pub fn gradient<T: Real>(state: &State<T>) -> Factors<T> {
    Pair::from_fn(|side| {
        let mut g = WideMatrix::zeros_like(&state.x[side]);
        state.sub[side].gradient(&state.x[side], &mut g);
        g
    })
}

/// Moves the state to P[`from` − `step`·`along`], for a line search, and returns the objective
/// there.
fn try_projected<T: Real>(
    state: &mut State<T>,
    from: &Factors<T>,
    along: &Factors<T>,
    step: f64,
) -> f64 {
    let step = T::of(step);
    for side in SIDES {
        zip!([&mut state.x[side]], [&from[side], &along[side]], |[x], [from, along]| {
            *x = (from - along * step).positive();
            []
        });
    }
    state.trial_objective()
}

/// Ends a line search and brings the state up to date. If a good point was `found`, the state stays
/// at the last point tried. Otherwise it returns to `from`.
fn conclude<T: Real>(state: &mut State<T>, found: bool, from: Factors<T>) {
    if !found {
        state.x = from;
        state.changed(Side::W);
    }
    state.changed(Side::H);
}

/// How many components are nonzero in both factors.
fn live_components<T: Real>(state: &State<T>) -> usize {
    (0..state.rank()).filter(|&k| SIDES.iter().all(|&side| state.gram[side][[k, k]] > 0.0)).count()
}

/// The number of components that must still be nonzero after a step. W = H = 0 is a stationary
/// point, and Lin notes that a step tends to land there if the current objective is higher than it
/// is at zero. In that case the step must keep all its components.
fn components_to_keep<T: Real>(state: &State<T>, objective: f64) -> usize {
    if objective > 0.5 * state.operand.v.norm_squared { live_components(state) } else { 0 }
}
