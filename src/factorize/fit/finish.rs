//! Puts factors in the form in which they are served, and measures them in that form.

use std::sync::Arc;

use super::fitting::{Fitting, Served};
use crate::factorize::backend::{Setup, model_for};
use crate::factorize::objective::{Domain, Factors, Measures, Operands, Pair, Prior, SIDES};
use crate::factorize::report::Arrangement;
use crate::factorize::report::dominant_lines;
use crate::factorize::report::{Fit, FitError, FitResult, StopReason};
use crate::factorize::report::{MOST_PREDICTED, wild_predictions};
use crate::factorize::spec::{Normalize, Precision, Solver, SumToOne};
use crate::kernels::{Real, Side, Vector, gram};
use crate::matrix::Dense;

/// A penalised component whose energy is below this share of V's may be on its way to zero.
const EMPTIED: f64 = 1e-12;

impl Fitting<'_> {
    /// Takes the factors the last bit of the way, which a method only approaches.
    pub(super) fn settled(
        &self,
        operands: &Operands<f64>,
        mut x: Factors<f64>,
        reason: StopReason,
    ) -> Result<Factors<f64>, FitError> {
        self.pinned.impose(&mut x);
        // Rounding moves the sums a little with every step.
        SIDES.into_iter().for_each(|side| self.problem.domain[side].rescale(&mut x[side]));
        if (reason, self.settings.solver, self.problem.fixed)
            == (StopReason::Progress, Solver::Ehals, None)
        {
            let problem = self.problem.with_fixed(Side::H);
            let mut model = model_for(Setup { problem, ..self.setup(operands) }, x);
            model.settle(&self.halt);
            x = model.into_factors()?;
        }
        if !self.settings.is_penalised() || !self.problem.scale_is_free() {
            return Ok(x);
        }
        let squares = Pair::from_fn(|side| x[side].row_sums(Vector::squared));
        let (known, least) = (self.problem.known_count(), EMPTIED * self.scaled.v.norm_squared);
        let emptied = |k: usize| k >= known && squares.w[k] * squares.h[k] <= least;
        if !(0..self.settings.rank).any(emptied) {
            return Ok(x);
        }
        let mut without = x.clone();
        without.w.update(|k, _, value| if emptied(k) { 0.0 } else { value });
        let relative_loss = |x: &Factors<f64>| {
            model_for(Setup { prior: None, ..self.setup(operands) }, x.clone()).relative_loss()
        };
        Ok(if relative_loss(&without) <= (1.0 + 1e-9) * relative_loss(&x) { without } else { x })
    }

    pub(super) fn arranged<T: Real>(&self, x: &Factors<T>) -> (Factors<T>, Arrangement) {
        let arrangement =
            Arrangement::of(x, self.scaled, self.problem, self.settings, self.keeps_order);
        let mut x = arrangement.apply(x, 1);
        if self.settings.sum_to_one == SumToOne::WColumns && self.problem.scale_is_free() {
            // Even an empty component must have its sum.
            Domain::RowSums(arrangement.units.factor.w.recip()).rescale(&mut x.w);
        }
        (x, arrangement)
    }

    pub(super) fn finish(
        &self,
        operands: &Operands<f64>,
        x: &Factors<f64>,
        reason: StopReason,
        precision: Precision,
    ) -> Result<Served, FitError> {
        let (x, arrangement) = self.arranged(x);
        let units = arrangement.units;
        let prior = self.prior.as_ref().map(|prior| {
            Arc::new(Prior {
                ridge: arrangement.apply(&prior.ridge, -2),
                centre: arrangement.apply(&prior.centre, 1),
            })
        });
        let model = model_for(
            Setup { problem: self.problem.in_units(units), prior, ..self.setup(operands) },
            x,
        );
        let (measures, kept_gram) = (self.finite(model.measure())?, model.gram());
        // The model's other arrays make room for the copy that is served.
        let x = model.into_factors()?;
        let gram = kept_gram.unwrap_or_else(|| Pair::from_fn(|side| gram(&x[side])));
        let dominant = match self.problem.learns_every_part() {
            true => dominant_lines(&x, self.scaled, self.settings),
            false => Vec::new(),
        };
        let beyond = self
            .scaled
            .has_gaps
            .then(|| wild_predictions(&x, self.scaled, self.problem.smoothing, MOST_PREDICTED));
        let wild_predictions = beyond
            .into_iter()
            .flatten()
            .max_by(|a, b| a.prediction.abs().total_cmp(&b.prediction.abs()));
        Ok(Served {
            x: units.export(&x),
            units,
            gram,
            dominant,
            wild_predictions,
            shares: arrangement.shares,
            measures,
            reason,
            precision,
        })
    }

    fn exported<T: Real>(&self, x: &Factors<T>) -> (Pair<Dense>, Vec<f64>) {
        let (x, arrangement) = self.arranged(x);
        (arrangement.units.export(&x), arrangement.shares)
    }

    /// The result if the fit were cancelled at these factors, which were found in this `precision`.
    pub(super) fn as_it_stands<T: Real>(
        &self,
        x: &Factors<T>,
        precision: Precision,
        measures: &Measures,
    ) -> Fit {
        let incumbent = self
            .incumbent
            .as_ref()
            .filter(|best| best.measures.relative_loss < measures.relative_loss);
        let (Pair { w, h }, shares) = match incumbent {
            Some(best) => (best.x.clone(), best.shares.clone()),
            // Such a scale may lie outside the range of `f32`.
            None if size_of::<T>() == size_of::<f32>()
                && (self.settings.normalization() != Normalize::None
                    || self.settings.has_plain_penalty()) =>
            {
                self.exported(&x.cast::<f64>())
            }
            None => self.exported(x),
        };
        let point = self.point(measures).expect("a checkpoint is measured in detail");
        let result = FitResult::new(self.settings, point, StopReason::Cancelled, precision);
        Fit {
            w,
            h,
            result: FitResult {
                shares: self.reported(shares),
                device: self.device(),
                processes: self.processes(),
                shrinkage: incumbent.map_or(measures, |best| &best.measures).shrinkage,
                ..result
            },
            warnings: Vec::new(),
            dominant: Vec::new(),
            resume_point: self.resume_point(),
        }
    }
}

pub(super) fn precision_of<T>() -> Precision {
    if size_of::<T>() == size_of::<f32>() { Precision::F32 } else { Precision::F64 }
}
