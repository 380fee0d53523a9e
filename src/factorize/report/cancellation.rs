//! Components of `model=semi` that are huge and cancel each other.
//!
//! The rows of H must be nonnegative. If the rows of V have no positive direction in common, as
//! when they are centred, H can only approach their span: it adds an ever larger constant to each
//! of its rows, and W takes that away again. The loss then has no minimum, unless a slight ridge
//! makes one.

use super::served::Served;
use crate::factorize::objective::{Factors, Objective, Pair};
use crate::factorize::spec::ModelKind;
use crate::kernels::Vector;
use crate::warning::Warning;

/// Components whose squares add up to this many times those of V are mostly there to cancel.
const CANCELLING: f64 = 50.0;

/// The ratio of Σ‖wₖ‖²‖hₖ‖² to ‖V‖². `None` unless it is so large that the components must be
/// cancelling.
pub fn cancellation(objective: &Objective, x: &Factors<f64>) -> Option<f64> {
    if !may_cancel(objective) {
        return None;
    }
    let x = objective.scaled.standardised(x);
    let squares = Pair::from_fn(|side| x[side].row_sums(Vector::squared));
    let energy: f64 = squares.w.iter().zip(&squares.h).map(|(w, h)| w * h).sum();
    Some(energy / objective.scaled.moments[2]).filter(|&ratio| ratio > CANCELLING)
}

fn may_cancel(objective: &Objective) -> bool {
    objective.plan.model() == ModelKind::Semi && objective.problem.fixed.is_none()
}

pub fn cancelling_components(objective: &Objective, served: &Served) -> Option<Warning> {
    let x = may_cancel(objective).then(|| served.units.import(&served.x))?;
    let message = if let Some(size) = cancellation(objective, &x).map(f64::sqrt) {
        format!(
            "the components are {size:.0} times as large as the matrix and cancel, so none means anything alone; add l2_w=0.001, or do not centre the rows"
        )
    } else if objective.problem.penalty.has_cancellation_ridge() {
        "the loss falls a little further only as the components grow and cancel, so shrink=auto has held them back; if the rows are centred, try them uncentred".into()
    } else {
        return None;
    };
    Some(Warning::new("cancelling_components", message))
}
