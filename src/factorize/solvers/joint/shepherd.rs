//! Shepherd's steepest descent with an exact line search.
//!
//! Chu et al. 2004, (3.30) to (3.32), with the projection that (3.31) lacks. Along the gradient the
//! objective is a quartic in the step length μ. After projection its minimiser may raise the
//! objective, and μ is then halved until it does not.

use super::{conclude, gradient, try_projected};
use crate::factorize::objective::{Factors, SIDES};
use crate::factorize::solvers::halt::Halt;
use crate::factorize::solvers::method::Method;
use crate::factorize::solvers::state::State;
use crate::factorize::solvers::step::Step;
use crate::kernels::{Real, Side, WideMatrix, gram, zip};

pub struct Shepherd;

impl<T: Real> Method<T> for Shepherd {
    fn step(&mut self, state: &mut State<T>, halt: &Halt) -> Step {
        let (from, mut g, objective) = (state.x.clone(), gradient(state), state.objective());
        // Entries that the projection holds at zero do not move, and must not enter the quartic.
        for side in SIDES {
            zip!([&mut g[side]], [&from[side]], |[g], [x]| {
                *g = g.projected_at(x);
                []
            });
        }
        let Some(mut mu) = first_minimiser(quartic(state, &g)) else { return Step::inner(0) };
        let mut trials = 0;
        let found = (0..50).take_while(|_| !halt.requested()).any(|_| {
            trials += 1;
            let reached = try_projected(state, &from, &g, mu);
            mu /= 2.0;
            reached <= objective
        });
        conclude(state, found, from);
        Step::inner(trials)
    }
}

/// The coefficients of μ, μ², μ³ and μ⁴ in Θ(μ), the objective at X − μG.
pub fn quartic<T: Real>(state: &State<T>, g: &Factors<T>) -> [f64; 4] {
    // (X − μG)(X − μG)ᵀ as a polynomial in μ. The middle term comes from a difference of squares.
    let polynomial = |side: Side| {
        let (x, g) = (&state.x[side], &g[side]);
        let t = Some(x.norm() / g.norm()).filter(|t| t.is_normal()).unwrap_or(1.0);
        let (mut moved, step) = (x.clone(), T::of(t));
        zip!([&mut moved], [g], |[moved], [g]| {
            *moved = *moved - g * step;
            []
        });
        let square = gram(g);
        let middle = (gram(&moved) - &state.gram[side] - &square * (t * t)) / t;
        [state.gram[side].clone(), middle, square]
    };
    let w = polynomial(Side::W);
    let h = polynomial(Side::H).map(|term| state.problem.smoothing.both_sides(&term));
    let half = |i: usize, j: usize| 0.5 * w[i].iter().zip(&h[j]).map(|(w, h)| w * h).sum::<f64>();

    let mut cross = WideMatrix::zeros_like(&g.h);
    state.operand.product(Side::H, &g.w, &mut cross);
    state.problem.smoothing.apply(&mut cross);
    [
        -g.w.dot(&g.w) - g.h.dot(&g.h),
        half(0, 2) + half(1, 1) + half(2, 0) - cross.dot(&g.h),
        half(1, 2) + half(2, 1),
        half(2, 2),
    ]
}

/// The least positive root of Θ′. At a later minimum W and H are both negative, so the projection
/// would undo it.
fn first_minimiser([a1, a2, a3, a4]: [f64; 4]) -> Option<f64> {
    if a1 >= 0.0 {
        return None;
    }
    // In s = 1/μ the leading coefficient is a1, which cannot vanish, and the root wanted is the
    // largest, which Tartaglia's formula gives accurately.
    let (b, c, d) = (2.0 * a2 / a1, 3.0 * a3 / a1, 4.0 * a4 / a1);
    let (p, q) = ((c - b * b / 3.0) / 3.0, (2.0 * b.powi(3) / 27.0 - b * c / 3.0 + d) / 2.0);
    let discriminant = q * q + p.powi(3);
    let root = if discriminant >= 0.0 {
        (-q + discriminant.sqrt()).cbrt() + (-q - discriminant.sqrt()).cbrt()
    } else {
        2.0 * (-p).sqrt() * ((-q / (-p).powf(1.5)).clamp(-1.0, 1.0).acos() / 3.0).cos()
    };
    Some((root - b / 3.0).recip()).filter(|mu| mu.is_finite() && *mu > 0.0)
}
