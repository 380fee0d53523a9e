//! How alike the components are, which sets how slowly coordinate and gradient steps converge.

use crate::factorize::objective::{Factors, Objective, Problem, other};
use crate::factorize::spec::{FitPlan, ModelKind};
use crate::kernels::{Side, gram, symmetric_eigenvalues};

/// A problem is ill-conditioned if a scaled Hessian has an eigenvalue below this. Ten iterations
/// may then gain only a thousandth of what is left to gain, which looks like convergence.
const ILL_CONDITIONED: f64 = 1e-3;

/// Symmetric NMF is ill-conditioned if the least eigenvalue of WᵀW is below this share of the
/// largest. Its Gram matrix is not scaled, since components of unequal size slow it down too: a
/// small one can improve only if the large ones rotate with it.
const UNEQUAL: f64 = 0.02;

pub fn is_ill_conditioned(objective: &Objective, x: &Factors<f64>) -> bool {
    let &Objective { scaled, plan, problem, .. } = objective;
    if plan.model() == ModelKind::Symmetric {
        return symmetric_eigenvalues(&gram(&x.w))
            .is_none_or(|values| values[0] < UNEQUAL * values[values.len() - 1]);
    }
    // For a β outside this range the multiplicative update is damped, and the curvatures of the
    // cells differ by many powers of ten.
    if !(0.0..=2.0).contains(&plan.loss().degree()) {
        return true;
    }
    let x = scaled.standardised(x);
    problem
        .free_sides()
        .any(|side| least_eigenvalue(&x, other(side), problem, plan) < ILL_CONDITIONED)
}

/// The least eigenvalue of the Hessian of the other factor's subproblem, when this side's factor is
/// held. The Hessian is first scaled to a unit diagonal.
fn least_eigenvalue(x: &Factors<f64>, side: Side, problem: Problem, plan: &FitPlan) -> f64 {
    let q = if plan.loss().is_least_squares() {
        problem.smoothing.both_sides(&gram(&x[side]))
    } else {
        let mut a = x[side].clone();
        problem.smoothing.apply(&mut a);
        // A divergence has a curvature of y^(β − 2) at the fitted value y, and y is roughly
        // proportional to its line's total.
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
