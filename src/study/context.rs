//! What every step of a study has at hand.

use ndarray::Array1;

use super::holdout::HeldOut;
use super::parts::Parts;
use super::plan::Plan;
use super::rounds::{Run, Trial};
use crate::factorize::{
    Cells, FitError, Given, Held, Observations, Pair, Product, ScaledObservations, Settings, other,
};
use crate::kernels::Side;
use crate::matrix::Dense;

#[derive(Debug, thiserror::Error)]
pub enum StudyError {
    #[error(transparent)]
    Fit(#[from] FitError),
    /// [`Stored`] knows why.
    #[error("a stored matrix could not be had")]
    Unavailable,
}

pub type Result<T> = std::result::Result<T, StudyError>;

/// A job's matrices. They are fetched only when asked for, since a study has too many to hold.
pub trait Stored {
    fn data(&self) -> Result<(&Observations, &Given)>;
    fn factors(&self, run: usize) -> Result<Pair<Dense>>;
}

#[derive(Clone, Copy)]
pub struct Study<'a> {
    pub plan: &'a Plan,
    pub settings: &'a Settings,
    pub stored: &'a dyn Stored,
    /// What can be said of the inputs without fetching them.
    pub has_weights: bool,
    pub held: Held,
    /// The factor that is held as a whole.
    pub fixed: Option<Side>,
}

impl Study<'_> {
    /// The factor that holds the usages. Against a fixed factor, that is the other.
    pub(super) fn usages(&self) -> Side {
        self.held.map_or(self.plan.usages(), |(side, _)| other(side))
    }

    pub(super) fn cells(&self) -> Result<Cells<'_>> {
        Ok(Cells::of(self.stored.data()?.0))
    }

    pub(super) fn product(&self, run: usize) -> Result<Product> {
        let Pair { w, h } = self.stored.factors(run)?;
        Ok(Product::new(&w, &h, self.settings.theta))
    }

    pub(super) fn held_out(&self, cells: &Cells, fold: usize) -> Option<HeldOut> {
        let seed = self.plan.seed_of(&Run::Trial(Trial::fresh(0, fold)), self.settings);
        HeldOut::draw(cells, self.settings.loss, seed)
    }

    /// What brings the lines of V to the same units, as far as weights tell them.
    pub(super) fn scales(&self) -> Result<Scales> {
        if !self.has_weights {
            return Ok(Scales(None));
        }
        let scaled = ScaledObservations::new(
            self.stored.data()?.0,
            &Settings { rank: 1, ..self.settings.clone() },
        );
        let lines = |scales: Pair<crate::kernels::Panels<f64>>| {
            Pair::from_fn(|side| Array1::from(scales[side].to_vec::<f64>(1.0, true)))
        };
        Ok(Scales(scaled.scales.map(lines)))
    }

    pub(super) fn parts(&self, product: &Product, scales: &Scales) -> Parts {
        let side = other(self.usages());
        Parts::new(&product.0[side], &scales.of(product)[side])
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
