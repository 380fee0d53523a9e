//! A fit whose steps take too long to wait for after a cancel or `max_seconds`. It is interrupted
//! within a product, and serves a copy of its last measured factors.

use std::time::Instant;

use super::finish::precision_of;
use super::fitting::{Fallback, Fitting};
use crate::factorize::backend::Model;
use crate::factorize::noise::{Cells, LineFit, Noise, Product};
use crate::factorize::objective::{
    Factors, Given, Observations, Operands, Pair, ScaledMeasures, sparseness,
};
use crate::factorize::report::warnings;
use crate::factorize::report::{Fit, FitError, StopReason};
use crate::factorize::spec::{Init, Precision, Settings};
use crate::factorize::start::starting_factors;
use crate::kernels::Real;
use crate::stop::{self, GRACE};

/// With fewer multiply-adds in an iteration, only a busy machine would make a fit late.
const LEAST_WORK: f64 = 1e8;

impl Fitting<'_> {
    /// `None` if the `work` was interrupted.
    pub(super) fn interruptibly<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Option<T> {
        // A GPU's steps are short, and the processes of a group must stay in step.
        let is_alone = self.gpu.is_none() && self.scaled.own.is_none();
        if !is_alone || self.settings.iteration_work(&self.data_size()) < LEAST_WORK {
            return Some(work(self));
        }
        self.fallback.get_or_insert(Fallback { saved: None, last_measured: Instant::now() });
        stop::interruptible(self.halt.deadline, || work(self))
    }

    /// Unless an earlier one has been saved, or has led to anything.
    pub(super) fn save_start<T: Real>(&mut self, x: &Factors<T>) {
        let is_first = self.iteration == self.first_iteration;
        if let Some(Fallback { saved: saved @ None, .. }) = &mut self.fallback
            && is_first
        {
            *saved = Some((x.cast(), precision_of::<T>(), None));
        }
    }

    /// A quick step is waited for, and so needs no copy.
    pub(super) fn save_iterate<T: Real>(
        &mut self,
        model: &dyn Model<T>,
        is_best: bool,
    ) -> Result<(), FitError> {
        let Some(Fallback { saved, last_measured }) = &mut self.fallback else { return Ok(()) };
        let is_slow = std::mem::replace(last_measured, Instant::now()).elapsed() > GRACE;
        let is_needed = is_slow || self.halt.requested();
        stop::suspend_interruption(true);
        saved.take_if(|(.., measures)| !is_needed || is_best || measures.is_none());
        if is_needed && saved.is_none() {
            *saved = Some((model.factors()?.cast(), precision_of::<T>(), Some(model.measure())));
        }
        stop::suspend_interruption(!is_needed);
        Ok(())
    }

    pub(super) fn interrupted(
        &mut self,
        data: &Observations,
        given: &Given,
    ) -> Result<Fit, FitError> {
        let mut fit = match self.fallback.take().and_then(|fallback| fallback.saved) {
            Some((x, precision, Some(measures))) => self.as_it_stands(&x, precision, &measures),
            start => {
                let estimate = || self.estimated(start.map(|(x, ..)| x), data, given);
                stop::interruptible(None, estimate).ok_or(FitError::Cancelled)?
            }
        };
        if !self.halt.cancelled() {
            fit.result.stop_reason = StopReason::MaxSeconds;
            fit.warnings.extend(warnings::unconverged(StopReason::MaxSeconds, self.settings));
        }
        Ok(fit)
    }

    /// The start, or if that was not ready either, a random one.
    fn estimated(&self, start: Option<Factors<f64>>, data: &Observations, given: &Given) -> Fit {
        let &Self { scaled, problem, settings, .. } = self;
        let operands = Operands::new(scaled, false);
        let x = start.unwrap_or_else(|| {
            let import = |side| given.factor(side).map(|x| problem.units.import_factor(side, x));
            let (known, random) =
                (Pair::from_fn(import), &Settings { init: Init::Random, ..settings.clone() });
            let mut x =
                starting_factors(&operands, problem, &self.pinned, known, random, &self.halt);
            self.pinned.impose(&mut x);
            x
        });
        let measures = problem.measures(ScaledMeasures {
            loss: scaled.size,
            penalties: self.setup(&operands).penalties(&x),
            residual_squared: scaled.v.norm_squared,
            gradient_norm: Pair::default(),
            sparseness: Pair::from_fn(|side| sparseness(&x[side])),
        });
        let (mut fit, cells) = (self.as_it_stands(&x, Precision::F64, &measures), Cells::of(data));
        let product = Product::new(&fit.w, &fit.h, settings.theta);
        let noise = Noise::assumed(&cells, settings);
        fit.result.restate(LineFit::of_sample(&cells, &product, &noise), false);
        fit.warnings.push(warnings::estimated());
        fit
    }
}
