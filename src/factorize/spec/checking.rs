//! The two ways to get a plan: from a request, and from a stored job.

use strum::VariantArray;

use super::catalog::Solver;
use super::fit_plan::FitPlan;
use super::parameters::{Request, StoredValues};
use super::rules::{self, Refusal};
use super::shape::Shape;
use super::study_plan::StudyPlan;
use crate::factorize::loss::Loss;

#[derive(Clone, Debug, PartialEq)]
pub struct Checked {
    /// The plan of a fit at the study's highest rank. Each run replaces the rank by its own.
    pub fit: FitPlan,
    pub study: StudyPlan,
}

/// Refuses what can be refused before the matrices have been prepared and their sizes compared.
/// Of the `shape`, it reads only the roles and the signs.
pub fn check_inputs(request: &Request, shape: &Shape) -> Result<(), Refusal> {
    rules::apply(rules::OF_INPUTS, request, Some(shape))
}

/// Checks a request against all the rules, and returns its plans. The `request` must have its rank
/// by now, or its `max_rank` under rank=auto.
pub fn check(request: &Request, shape: &Shape) -> Result<Checked, Refusal> {
    let request = &with_named_loss(request);
    check_inputs(request, shape)?;
    let rank = request.highest_rank().ok_or(Refusal::NoRank)?;
    rules::apply(rules::OF_A_FIT, request, Some(shape))?;
    let fit = FitPlan::new(request, rank);
    fit.check_method(shape)?;
    rules::apply(rules::OF_A_STUDY, request, Some(shape))?;
    Ok(Checked { fit: fit.with_method_chosen(shape), study: StudyPlan::new(request, rank) })
}

impl StoredValues {
    /// A stored job has passed the rules of the release that accepted it, and later ones may be
    /// stricter. So it is held only to the rules without which a plan would make no sense.
    pub fn checked(&self) -> Result<Checked, Refusal> {
        let request = &Request::from(self.clone());
        let rank = request.highest_rank().ok_or(Refusal::NoRank)?;
        if request.solver == Solver::Auto {
            return Err(Refusal::Conflict("its solver has not been chosen yet".into()));
        }
        rules::apply(rules::OF_A_FIT, request, None)?;
        let fit = FitPlan::new(request, rank);
        fit.check_support(fit.solver(), &Shape::default())?;
        Ok(Checked { fit, study: StudyPlan::new(request, rank) })
    }
}

/// Replaces a β at which the β-divergence is another loss by that loss. Those have better methods,
/// and near β = 0 and β = 1 the general formula loses all its digits.
fn with_named_loss(request: &Request) -> Request {
    let is_near = |own: f64| request.beta.is_some_and(|beta| (beta - own).abs() < 1e-6);
    let mut losses = Loss::VARIANTS.iter().copied();
    match losses.find(|loss| loss.properties().equals_beta.is_some_and(is_near)) {
        Some(loss) if request.loss == loss || request.loss.has_beta() => {
            Request { loss, beta: None, ..request.clone() }
        }
        _ => request.clone(),
    }
}
