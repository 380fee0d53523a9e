//! `Study`, which holds what every step of a study needs: the plans, and access to the matrices.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ndarray::Array1;

use super::holdout::HeldOut;
use super::parts::Parts;
use super::rounds::{Run, Trial};
use crate::factorize::StudyPlan;
use crate::factorize::{
    Cells, FitError, FitPlan, FixedComponents, Given, Observations, Pair, Product,
    ScaledObservations, other,
};
use crate::kernels::{Side, map_in_parallel, threads};
use crate::matrix::Dense;

/// Factors with up to this many entries in all may be held at once without reserving memory.
const ENTRIES_WITHOUT_RESERVATION: usize = 2 << 20;

#[derive(Debug, thiserror::Error)]
pub enum StudyError {
    #[error(transparent)]
    Fit(#[from] FitError),
    /// A matrix could not be fetched. The [`MatrixSource`] keeps the cause.
    #[error("a stored matrix could not be had")]
    Unavailable,
}

pub type Result<T> = std::result::Result<T, StudyError>;

/// Provides a job's matrices. They are fetched on demand, since a study has too many to hold.
pub trait MatrixSource: Sync {
    /// V with its weights, and the factors and masks that the user has supplied.
    fn data(&self) -> Result<(&Observations, &Given)>;
    /// The W and H of a finished run.
    fn factors(&self, run: usize) -> Result<Pair<Dense>>;
    /// Reserves memory for holding the factors of up to this many `runs` at once. Returns the
    /// number of runs for which there is memory.
    fn reserve_for_runs(&self, runs: usize) -> usize;
}

#[derive(Clone, Copy)]
pub struct Study<'a> {
    pub plan: &'a StudyPlan,
    pub fit_plan: &'a FitPlan,
    pub matrices: &'a dyn MatrixSource,
    /// This and the fields below describe the inputs, so that a step which needs no more than that
    /// need not fetch them.
    pub has_weights: bool,
    pub has_masks: bool,
    pub held: FixedComponents,
    /// The factor that is wholly fixed, if one is.
    pub fixed: Option<Side>,
}

impl Study<'_> {
    /// The factor that holds the usages. If a factor is fixed, wholly or in part, it is the other
    /// one.
    pub(super) fn usages(&self) -> Side {
        self.held.map_or(self.plan.usages(), |(side, _)| other(side))
    }

    /// Groups the components by their masks, since only those with the same mask can be matched to
    /// each other. Empty if the job has no masks.
    pub(super) fn kinds(&self) -> Result<Vec<Option<usize>>> {
        Ok(if self.has_masks { self.matrices.data()?.1.pins.kinds() } else { Vec::new() })
    }

    pub(super) fn cells(&self) -> Result<Cells<'_>> {
        Ok(Cells::of(self.matrices.data()?.0))
    }

    pub(super) fn product(&self, run: usize) -> Result<Product> {
        Ok(self.product_of(self.matrices.factors(run)?))
    }

    pub(super) fn product_of(&self, Pair { w, h }: Pair<Dense>) -> Product {
        Product::new(&w, &h, self.fit_plan.theta())
    }

    /// Applies `view` to the factors of each run. The runs are fetched and processed in parallel,
    /// as far as the memory allows.
    pub(super) fn map_factors<R: Send>(
        &self,
        runs: impl IntoIterator<Item = usize>,
        view: impl Fn(Pair<Dense>) -> R + Sync,
    ) -> Result<Vec<R>> {
        let runs = Vec::from_iter(runs);
        let Some((&first, rest)) = runs.split_first() else { return Ok(Vec::new()) };
        let factors = self.matrices.factors(first)?;
        let wanted = threads().min(rest.len());
        let at_once =
            match ENTRIES_WITHOUT_RESERVATION / (factors.w.values.len() + factors.h.values.len()) {
                unreserved if unreserved >= wanted => unreserved,
                unreserved => unreserved.max(self.matrices.reserve_for_runs(wanted)),
            };
        // After one failure no further run is fetched, or an unreachable storage would be waited
        // for once for each run.
        let failed = AtomicBool::new(false);
        let viewed = |&run: &usize| match failed.load(Relaxed) {
            true => Err(StudyError::Unavailable),
            false => {
                self.matrices.factors(run).map(&view).inspect_err(|_| failed.store(true, Relaxed))
            }
        };
        let first = Ok(view(factors));
        [first].into_iter().chain(map_in_parallel(rest, at_once, viewed)).collect()
    }

    /// The cells of a `fold`. They are drawn from its seed, so every run and worker gets the same
    /// ones.
    pub(super) fn held_out(&self, cells: &Cells, fold: usize) -> Option<HeldOut> {
        let seed = self.plan.seed_of(&Run::Trial(Trial::fresh(0, fold)), self.fit_plan);
        HeldOut::draw(cells, self.fit_plan.loss().name(), seed)
    }

    /// The multipliers that bring V's rows and columns to comparable units, as inferred from the
    /// weights. Without weights they are all 1.
    pub(super) fn scales(&self) -> Result<Scales> {
        if !self.has_weights {
            return Ok(Scales(None));
        }
        let scaled = ScaledObservations::new(self.matrices.data()?.0, &self.fit_plan.with_rank(1));
        let lines = |scales: Pair<crate::kernels::WideMatrix<f64>>| {
            Pair::from_fn(|side| Array1::from(scales[side].to_vec::<f64>(1.0, true)))
        };
        Ok(Scales(scaled.scales.map(lines)))
    }

    pub(super) fn parts(&self, product: &Product, scales: &Scales) -> Parts {
        let side = other(self.usages());
        let scales = &scales.of(product)[side];
        Parts::new(product.0[side].view(), |feature| scales[feature])
    }
}

pub(super) struct Scales(Option<Pair<Array1<f64>>>);

impl Scales {
    pub fn of(&self, product: &Product) -> Pair<Array1<f64>> {
        self.0
            .clone()
            .unwrap_or_else(|| Pair::from_fn(|side| Array1::ones(product.0[side].nrows())))
    }
}
