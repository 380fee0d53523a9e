//! A fitted model, and its use on new samples.

use ndarray::{Array2, ArrayView2};

use super::error::Error;
use super::input::Input;
use super::running;
use crate::factorize::Role;
use crate::factorize::{FitResult, Pair, other};
use crate::jobs::{Code, LocalJob, Plan};
use crate::kernels::Side;
use crate::matrix::{Dense, Labelled};
use crate::study::{Answer, Survey, quantile_of};
use crate::warning::Warning;

/// A fitted factorization, V ≈ W·H.
#[derive(Clone, Debug)]
pub struct Model {
    w: Array2<f64>,
    h: Array2<f64>,
    plan: Plan,
    result: FitResult,
    warnings: Vec<Warning>,
    survey: Option<Survey>,
    replicates: Option<Pair<Dense>>,
    statistics: Option<Labelled>,
    /// The number of features in V as it was given, before any were left out.
    all_features: usize,
    features: Option<Vec<usize>>,
}

fn array(Dense { rows, cols, values }: Dense) -> Array2<f64> {
    Array2::from_shape_vec((rows, cols), values.into_f64()).expect("its own shape")
}

impl Model {
    /// `shape` is that of V as it was given.
    pub(super) fn fit(job: LocalJob, shape: (usize, usize)) -> Result<Self, Error> {
        let (Answer { result, warnings, survey, replicates, .. }, factors) = running::answer(&job)?;
        let features = other(job.plan.study.usages());
        let warnings = job.warnings.into_iter().chain(warnings);
        Ok(Self {
            w: array(factors.w),
            h: array(factors.h),
            warnings: warnings.collect(),
            all_features: features.of(shape),
            features: job.data.axes.kept[features].clone(),
            plan: job.plan,
            statistics: job.statistics,
            result,
            survey,
            replicates,
        })
    }

    /// W, of shape rows × rank. If the samples are rows, it holds their usages.
    pub fn w(&self) -> ArrayView2<'_, f64> {
        self.w.view()
    }

    /// H, of shape rank × cols. If the samples are rows, it holds the parts.
    pub fn h(&self) -> ArrayView2<'_, f64> {
        self.h.view()
    }

    /// The number of components.
    pub fn rank(&self) -> usize {
        self.w.ncols()
    }

    /// ‖V − WH‖ / ‖V‖ over the cells that are not left out. If `scale` was set, V is the scaled
    /// matrix.
    pub fn relative_error(&self) -> f64 {
        self.result.relative_error
    }

    /// The loss, without any penalty.
    pub fn objective(&self) -> f64 {
        self.result.objective
    }

    /// The number of iterations of the run that gave these factors.
    pub fn iterations(&self) -> u64 {
        self.result.iterations
    }

    /// False if a limit on the iterations or the time ended the fit, or it stalled.
    pub fn converged(&self) -> bool {
        self.result.converged
    }

    /// The fit's warnings. They are worth reading, since a low error alone does not mean that the
    /// parts are right.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// For each component, how well the other runs agree on it, from 0 to 1. `None` if there was
    /// only one run.
    pub fn stability(&self) -> Option<&[f64]> {
        self.result.stability.as_deref()
    }

    /// Each rank that was compared, with its error on held-out cells.
    pub fn holdout_errors(&self) -> Vec<(usize, f64)> {
        let ranks = self.survey.iter().flat_map(|survey| &survey.ranks);
        ranks.filter_map(|at| Some((at.rank, at.holdout_error?))).collect()
    }

    /// The positions in V of the features that were kept, in ascending order. `None` if all were
    /// kept.
    pub fn features(&self) -> Option<&[usize]> {
        self.features.as_deref()
    }

    /// The `share` quantile of each entry of W and of H, over the bootstrap fits. `None` if there
    /// were no such fits, or if `share` is not between 0 and 1.
    pub fn quantile(&self, share: f64) -> Option<(Array2<f64>, Array2<f64>)> {
        let sorted = self.replicates.as_ref().filter(|_| (0.0..=1.0).contains(&share))?;
        let of = |sorted, served: &Array2<f64>| array(quantile_of(sorted, share, served.dim()));
        Some((of(&sorted.w, &self.w), of(&sorted.h, &self.h)))
    }

    /// Finds the usages of new samples: W for new rows, or H if the samples are columns. The
    /// samples must have all of V's features, and are selected from and scaled as V was.
    pub fn transform(&self, samples: impl Into<Input>) -> Result<Array2<f64>, Error> {
        let Self { w, h, .. } = self.project(samples)?;
        Ok(self.plan.study.usages().of((w, h)))
    }

    /// Like [`Self::transform`], but returns the whole fit, with its error and its warnings.
    pub fn project(&self, samples: impl Into<Input>) -> Result<Self, Error> {
        let (role, side, parts) = match self.plan.study.usages() {
            Side::W => (Role::FixedH, Side::H, &self.h),
            Side::H => (Role::FixedW, Side::W, &self.w),
        };
        let mut matrices = samples.into().with(role, parts.into()).into_matrices()?;
        let shape = matrices[&Role::Matrix].matrix.shape();
        if side.of(shape) != self.all_features {
            let (lines, given) = (side.of(("rows", "columns")), side.of(shape));
            let problem = format!(
                "the samples have {given} {lines}, and the model was fitted to {}",
                self.all_features
            );
            return Err(Error::new(Code::ShapeMismatch, problem));
        }
        matrices.extend(self.statistics.clone().map(|statistics| (Role::Statistics, statistics)));
        let job = LocalJob::projection(matrices, &self.plan, &self.result);
        Self::fit(job.map_err(Error::refused)?, shape)
    }
}
