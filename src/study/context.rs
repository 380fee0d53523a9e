//! What every step of a study has at hand.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ndarray::Array1;

use super::holdout::HeldOut;
use super::parts::Parts;
use super::rounds::{Run, Trial};
use crate::factorize::StudyPlan;
use crate::factorize::{
    Cells, FitError, FitPlan, Given, Held, Observations, Pair, Product, ScaledObservations, other,
};
use crate::kernels::{Side, map_in_parallel, threads};
use crate::matrix::Dense;

/// The entries of the factors that may be in hand together without asking for room.
const ENTRIES_WITHOUT_RESERVATION: usize = 2 << 20;

#[derive(Debug, thiserror::Error)]
pub enum StudyError {
    #[error(transparent)]
    Fit(#[from] FitError),
    /// [`MatrixSource`] knows why.
    #[error("a stored matrix could not be had")]
    Unavailable,
}

pub type Result<T> = std::result::Result<T, StudyError>;

/// A job's matrices. They are fetched only when asked for, since a study has too many to hold.
pub trait MatrixSource: Sync {
    fn data(&self) -> Result<(&Observations, &Given)>;
    fn factors(&self, run: usize) -> Result<Pair<Dense>>;
    /// Sets memory aside for the factors of up to so many runs at once, and says for how many.
    fn reserve_for_runs(&self, runs: usize) -> usize;
}

#[derive(Clone, Copy)]
pub struct Study<'a> {
    pub plan: &'a StudyPlan,
    pub fit_plan: &'a FitPlan,
    pub matrices: &'a dyn MatrixSource,
    /// What can be said of the inputs without fetching them.
    pub has_weights: bool,
    pub has_masks: bool,
    pub held: Held,
    /// The factor that is held as a whole.
    pub fixed: Option<Side>,
}

impl Study<'_> {
    /// The factor that holds the usages. Against a fixed factor, that is the other.
    pub(super) fn usages(&self) -> Side {
        self.held.map_or(self.plan.usages(), |(side, _)| other(side))
    }

    /// Of the components, as far as masks tell them apart.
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

    /// What `view` makes of each run's factors. They are fetched and viewed on all cores, as far as
    /// the memory allows.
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
        // Without this, a storage that is away would be waited for once for each run.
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

    pub(super) fn held_out(&self, cells: &Cells, fold: usize) -> Option<HeldOut> {
        let seed = self.plan.seed_of(&Run::Trial(Trial::fresh(0, fold)), self.fit_plan);
        HeldOut::draw(cells, self.fit_plan.loss().name(), seed)
    }

    /// What brings the lines of V to the same units, as far as weights tell them.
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
