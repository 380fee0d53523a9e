//! The parametrisation W = E.*E, H = F.*F, which removes the constraints (Chu et al., section 2).

use super::gradient;
use crate::factorize::objective::{Factors, Pair, SIDES};
use crate::factorize::solvers::state::State;
use crate::kernels::{Real, WideMatrix, zip};

/// (E, F) for the state's factors.
pub fn roots<T: Real>(state: &State<T>) -> Factors<T> {
    Pair::from_fn(|side| {
        let mut e = state.x[side].clone();
        zip!([&mut e], [], |[e], []| {
            *e = e.map(T::sqrt);
            []
        });
        e
    })
}

/// Moves the state to the factors that (E, F) stand for, and returns the objective there.
pub fn try_at<T: Real>(state: &mut State<T>, e: &Factors<T>) -> f64 {
    for side in SIDES {
        zip!([&mut state.x[side]], [&e[side]], |[x], [e]| {
            *x = e.squared().positive();
            []
        });
    }
    state.trial_objective()
}

/// (dE/dt, dF/dt) of (3.26) and (3.27), which is −½∇g. The state must be up to date at (E, F).
pub fn velocity<T: Real>(state: &State<T>, e: &Factors<T>) -> Factors<T> {
    let mut g = gradient(state);
    for side in SIDES {
        zip!([&mut g[side]], [&e[side]], |[g], [e]| {
            *g = -(*g * e);
            []
        });
    }
    g
}

/// Σ weight·term.
pub fn combine<T: Real>(terms: &[(f64, &Factors<T>)]) -> Factors<T> {
    Pair::from_fn(|side| {
        let mut sum = WideMatrix::zeros_like(&terms[0].1[side]);
        for &(weight, term) in terms {
            let weight = T::of(weight);
            zip!([&mut sum], [&term[side]], |[sum], [term]| {
                *sum += term * weight;
                []
            });
        }
        sum
    })
}

pub fn norm<T: Real>(x: &Factors<T>) -> f64 {
    x.w.norm().hypot(x.h.norm())
}
