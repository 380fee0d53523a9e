//! How alike the components are, which sets how slowly coordinate and gradient steps converge.

use crate::factorize::objective::{Factors, Objective, Problem, other};
use crate::factorize::spec::{FitPlan, ModelKind};
use crate::kernels::{Side, gram, symmetric_eigenvalues};

/// Below this, ten iterations can gain a thousandth of what is left, and so seem to be the end.
const ILL_CONDITIONED: f64 = 1e-3;

/// In symmetric NMF the components' sizes matter too, since the small ones must turn the large
/// ones.
const UNEQUAL: f64 = 0.02;

pub fn is_ill_conditioned(objective: &Objective, x: &Factors<f64>) -> bool {
    let &Objective { scaled, plan, problem, .. } = objective;
    if plan.model() == ModelKind::Symmetric {
        return symmetric_eigenvalues(&gram(&x.w))
            .is_none_or(|values| values[0] < UNEQUAL * values[values.len() - 1]);
    }
    // Beyond these the update is damped, and the cells' curvatures differ by many powers of ten.
    if !(0.0..=2.0).contains(&plan.loss().degree()) {
        return true;
    }
    let x = scaled.standardised(x);
    problem
        .free_sides()
        .any(|side| least_eigenvalue(&x, other(side), problem, plan) < ILL_CONDITIONED)
}

/// Of the Hessian that this side's factor gives the other, scaled to a unit diagonal.
fn least_eigenvalue(x: &Factors<f64>, side: Side, problem: Problem, plan: &FitPlan) -> f64 {
    let q = if plan.loss().is_least_squares() {
        problem.smoothing.both_sides(&gram(&x[side]))
    } else {
        let mut a = x[side].clone();
        problem.smoothing.apply(&mut a);
        // A divergence curves as y to the power β − 2, and y goes with its line's total.
        let masses = x[other(side)].row_sums(|x| x);
        let total =
            |line| masses.iter().enumerate().map(|(k, mass)| mass * a.get(k, line)).sum::<f64>();
        let roots = Vec::from_iter(
            (0..a.cols()).map(|line| total(line).powf(1.0 - plan.loss().degree() / 2.0)),
        );
        a.update(|_, line, value| if roots[line] > 0.0 { value / roots[line] } else { 0.0 });
        gram(&a)
    };
    let norms = q.diag().mapv(f64::sqrt);
    let cosine = |(k, l): (usize, usize)| {
        Some(q[[k, l]] / norms[k] / norms[l])
            .filter(|cosine| cosine.is_finite())
            .unwrap_or(f64::from(k == l))
    };
    symmetric_eigenvalues(&ndarray::Array2::from_shape_fn(q.dim(), cosine))
        .map_or(0.0, |values| values[0])
}
