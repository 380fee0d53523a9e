//! Puts factors in the form in which they are served, and measures them in that form.

use std::sync::Arc;

use ndarray::Array2;

use super::arrangement::Arrangement;
use super::dominance::{DominantLine, dominant_lines};
use super::out_of_range::{MOST_PREDICTED, WildPrediction, wild_predictions};
use super::outcome::{FitError, StopReason};
use crate::factorize::backend::{Setup, model_for};
use crate::factorize::objective::{
    Domain, Factors, Measures, Objective, Operands, Pair, Prior, Units,
};
use crate::factorize::spec::{Normalize, Precision, SumToOne};
use crate::kernels::{Real, gram};
use crate::matrix::Dense;

/// The factors that one start has ended with.
pub struct Served {
    /// W and H in the user's units, and in their final order and scale.
    pub x: Pair<Dense>,
    /// Each component's share of the fit.
    pub shares: Vec<f64>,
    pub measures: Measures,
    pub reason: StopReason,
    /// The arithmetic of the last iteration.
    pub precision: Precision,
    /// The scaled units that `gram` is in.
    pub(super) units: Units,
    pub(super) gram: Pair<Array2<f64>>,
    pub(super) dominant: Vec<DominantLine>,
    /// The worst prediction for a missing cell, if it is far outside the data.
    pub(super) wildest: Option<WildPrediction>,
}

impl Served {
    /// Arranges and measures the factors `x`. `iteration` is used only in the error that is
    /// returned if they have overflowed.
    pub fn new(
        objective: &Objective,
        operands: &Operands<f64>,
        x: &Factors<f64>,
        (reason, precision): (StopReason, Precision),
        iteration: u64,
    ) -> Result<Self, FitError> {
        let &Objective { scaled, plan, problem, .. } = objective;
        let (x, arrangement) = arranged(objective, x);
        let units = arrangement.units;
        let prior = objective.prior.as_ref().map(|prior| {
            Arc::new(Prior {
                ridge: arrangement.apply(&prior.ridge, -2),
                centre: arrangement.apply(&prior.centre, 1),
            })
        });
        let setup =
            Setup { problem: problem.in_units(units), prior, ..Setup::new(objective, operands) };
        let model = model_for(setup, x);
        let (measures, kept_gram) = (model.measure(), model.gram());
        if !measures.are_finite() {
            return Err(FitError::NonFinite { iteration });
        }
        // Dropping the model here frees its other arrays before the served copy is made.
        let x = model.into_factors()?;
        let gram = kept_gram.unwrap_or_else(|| Pair::from_fn(|side| gram(&x[side])));
        let dominant = match problem.learns_every_part() {
            true => dominant_lines(&x, scaled, plan),
            false => Vec::new(),
        };
        let wild = scaled
            .has_gaps
            .then(|| wild_predictions(&x, scaled, problem.smoothing, MOST_PREDICTED));
        let wildest = wild
            .into_iter()
            .flatten()
            .max_by(|a, b| a.prediction.abs().total_cmp(&b.prediction.abs()));
        let shares = arrangement.shares;
        Ok(Self {
            x: units.export(&x),
            shares,
            measures,
            reason,
            precision,
            units,
            gram,
            dominant,
            wildest,
        })
    }
}

/// The factors as they would be served, and the components' shares, without measuring them again.
pub fn exported<T: Real>(objective: &Objective, x: &Factors<T>) -> (Pair<Dense>, Vec<f64>) {
    // The scale that these options give a component may lie outside the range of `f32`.
    let sets_scale =
        objective.plan.normalization() != Normalize::None || objective.plan.penalties().any_plain();
    if sets_scale && size_of::<T>() == size_of::<f32>() {
        return exported(objective, &x.cast::<f64>());
    }
    let (x, arrangement) = arranged(objective, x);
    (arrangement.units.export(&x), arrangement.shares)
}

fn arranged<T: Real>(objective: &Objective, x: &Factors<T>) -> (Factors<T>, Arrangement) {
    let &Objective { scaled, plan, problem, keeps_order, .. } = objective;
    let arrangement = Arrangement::of(x, scaled, problem, plan, keeps_order);
    let mut x = arrangement.apply(x, 1);
    if plan.sum_to_one() == SumToOne::WColumns && problem.scale_is_free() {
        // Rescaling cannot give an empty component its sum, so it is made uniform.
        Domain::RowSums(arrangement.units.factor.w.recip()).rescale(&mut x.w);
    }
    (x, arrangement)
}
