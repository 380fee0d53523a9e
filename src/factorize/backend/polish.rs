//! The polish, which takes over when a fit converges slowly. It solves exactly for each factor in
//! turn, with Nesterov's momentum.
//!
//! Coordinate and gradient steps converge very slowly when components are alike, as over a large
//! background or with overlapping spectra. An exact solution for one factor does not suffer from
//! that. Each step extrapolates W, solves for H and then solves for W. A step that raises the loss
//! is discarded, and the momentum restarts (O'Donoghue and Candès 2015).

use super::choose::model_for;
use super::cpu::{Symmetric, newton};
use super::model::{Model, Result};
use super::setup::Setup;
use crate::factorize::objective::{Domain, Factors, Measures, Pair, other};
use crate::factorize::solvers::{Halt, Step};
use crate::factorize::spec::{FitPlan, ModelKind};
use crate::kernels::{Real, Side, Vector, WideMatrix, zip};

/// A component is rebalanced between W and H once the multiplier that this takes is outside this
/// range.
const BALANCED: std::ops::Range<f64> = 1e-4..1e4;

pub fn polish_for<'a, T: Real>(setup: Setup<'a, T>, x: Factors<T>) -> Box<dyn Model<T> + 'a> {
    let exact =
        Pair::from_fn(|side| setup.plan.exact_for(side, x[side].cols(), setup.problem.fixed));
    if setup.plan.model() == ModelKind::Symmetric {
        return Box::new(Symmetric::polishing(&setup.operands.v, setup.problem, x.w, &exact.w));
    }
    let relative_loss = model_for(setup.clone(), x.clone()).relative_loss();
    Box::new(Polish {
        previous_w: x.w.clone(),
        setup,
        exact,
        x,
        relative_loss,
        measures: None,
        streak: 0.0,
    })
}

struct Polish<'a, T> {
    setup: Setup<'a, T>,
    /// For each factor, the plan whose solver solves for it.
    exact: Pair<FitPlan>,
    x: Factors<T>,
    relative_loss: f64,
    /// The measures of `x`, if the last step has produced them at no extra cost.
    measures: Option<Measures>,
    previous_w: WideMatrix<T>,
    /// The number of steps since one last raised the loss. The momentum grows with it.
    streak: f64,
}

impl<T: Real> Polish<'_, T> {
    fn solve(
        &self,
        side: Side,
        mut x: Factors<T>,
        halt: &Halt,
    ) -> Result<(Box<dyn Model<T> + '_>, Step)> {
        let problem = self.setup.problem.with_fixed(other(side));
        let setup = Setup { problem, plan: &self.exact[side], ..self.setup.clone() };
        if let Some(loss) = setup.operands.scaled.loss.derivatives() {
            let step = newton::solve(&setup, loss, side, &mut x, halt);
            return Ok((model_for(setup, x), step));
        }
        let mut model = model_for(setup, x);
        let step = model.step(halt)?;
        Ok((model, step))
    }

    /// Moves scale between W and H in components that have become lopsided. The momentum also
    /// extrapolates that scale, and the loss does nothing to stop the drift.
    fn rebalance(&mut self) {
        let Setup { problem, plan, .. } = self.setup;
        if !problem.scale_is_free() || plan.theta() > 0.0 || plan.penalties().escapable().is_some()
        {
            return;
        }
        let squares = Pair::from_fn(|side| self.x[side].row_sums(Vector::squared));
        let scale = |(w, h): (&f64, &f64)| match (h / w).powf(0.25) {
            scale if scale.is_normal() && !BALANCED.contains(&scale) => scale,
            _ => 1.0,
        };
        let mut scales = Vec::from_iter(squares.w.iter().zip(&squares.h).map(scale));
        scales[..self.setup.problem.known_count()].fill(1.0);
        if scales.iter().any(|&scale| scale != 1.0) {
            self.x.w.update(|k, _, w| w * scales[k]);
            self.previous_w.update(|k, _, w| w * scales[k]);
            self.x.h.update(|k, _, h| h / scales[k]);
        }
    }

    /// The factors with W extrapolated by the momentum.
    fn extrapolated(&self) -> Factors<T> {
        let (mut x, domain) = (self.x.clone(), self.setup.problem.domain.w);
        let beta = self.streak / (self.streak + 3.0);
        // A fitted value of zero would make a divergence infinite, so under one each entry keeps at
        // least a tenth of its value.
        let kept = if self.setup.plan.loss().is_least_squares() { 0.0 } else { 0.1 };
        zip!([&mut x.w], [&self.previous_w], |[w], [previous]| {
            let (beyond, least) = (*w + (*w - previous) * T::of(beta), *w * T::of(kept));
            let is_bounded = domain != Domain::AnySign;
            *w = if is_bounded { (beyond - least).if_positive(beyond, least) } else { beyond };
            []
        });
        domain.rescale(&mut x.w);
        x
    }
}

impl<T: Real> Model<T> for Polish<'_, T> {
    fn step(&mut self, halt: &Halt) -> Result<Step> {
        self.rebalance();
        let (model, step) = match self.setup.problem.fixed {
            Some(fixed) => self.solve(other(fixed), self.x.clone(), halt)?,
            None => {
                let (model, for_h) = self.solve(Side::H, self.extrapolated(), halt)?;
                let (model, for_w) = self.solve(Side::W, model.into_factors()?, halt)?;
                (model, Step::inner(for_h.inner_iterations + for_w.inner_iterations))
            }
        };
        let is_newton = !self.setup.plan.loss().is_least_squares();
        let measures = (is_newton && self.setup.problem.fixed.is_some()).then(|| model.measure());
        let relative_loss =
            measures.map_or_else(|| model.relative_loss(), |measures| measures.relative_loss);
        let x = model.into_factors()?;
        // With a factor fixed the problem is convex and every step descends, so the step is kept
        // even if rounding makes the loss seem to rise.
        if relative_loss <= self.relative_loss
            || (self.setup.problem.fixed.is_some() && relative_loss.is_finite())
        {
            self.previous_w = std::mem::replace(&mut self.x, x).w;
            (self.relative_loss, self.measures, self.streak) =
                (relative_loss, measures, self.streak + 1.0);
        } else {
            self.streak = 0.0;
        }
        Ok(step)
    }

    fn measure(&self) -> Measures {
        self.measures.unwrap_or_else(|| model_for(self.setup.clone(), self.x.clone()).measure())
    }

    fn errors(&self) -> Measures {
        self.measures.unwrap_or_else(|| model_for(self.setup.clone(), self.x.clone()).errors())
    }

    fn relative_loss(&self) -> f64 {
        self.relative_loss
    }

    fn factors(&self) -> Result<&Factors<T>> {
        Ok(&self.x)
    }

    fn into_factors(self: Box<Self>) -> Result<Factors<T>> {
        Ok(self.x)
    }
}
