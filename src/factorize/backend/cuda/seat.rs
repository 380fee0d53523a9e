//! One run's place in a batch.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::batch::Batch;
use super::footprint::SPARE_COLUMNS;
use super::view::View;
use crate::factorize::backend::model::{BackendError, Result};
use crate::factorize::problem::{Observations, other};
use crate::gpu::GpuError;
use crate::kernels::{Multiplier, Panels, Real, Side};

pub struct Seat {
    pub(super) batch: Arc<Batch>,
    pub(super) lane: usize,
    is_abandoned: AtomicBool,
}

/// A fit whose data are on the card.
pub struct Placed<'a> {
    pub(super) seat: &'a Seat,
    pub(super) view: Arc<View>,
}

impl From<GpuError> for BackendError {
    fn from(error: GpuError) -> Self {
        Self(format!("the GPU failed: {error}"))
    }
}

impl Seat {
    /// `number` must be the run's own whenever it is done, and should count up within a batch.
    pub fn new(batch: Arc<Batch>, number: usize) -> Self {
        Self { lane: number % batch.lanes, batch, is_abandoned: false.into() }
    }

    /// Has the fit end at once with an error, and not with its best factors.
    pub fn abandon(&self) {
        self.is_abandoned.store(true, Relaxed);
    }

    /// `None` for data that do not follow from those on the card.
    pub fn place(&self, data: &Observations) -> Result<Option<Placed<'_>>> {
        if data.origin.source != self.batch.source {
            return Ok(None);
        }
        let (whole, change) = (&self.batch.resident, &data.origin.change);
        let view = self.batch.in_workspace(|work| View::new(&mut work.launcher, whole, change))?;
        Ok(Some(Placed { seat: self, view: Arc::new(view) }))
    }
}

impl Placed<'_> {
    /// Whether the fit may go on.
    pub fn check(&self) -> Result<()> {
        match self.seat.batch.failure() {
            Some(error) => Err(error.clone().into()),
            None if self.seat.is_abandoned.load(Relaxed) => {
                Err(BackendError("the run was abandoned".into()))
            }
            None => Ok(()),
        }
    }

    /// Whether `f32` can add up the weights, if there are any.
    pub fn has_tame_weights(&self) -> bool {
        self.seat.batch.resident.has_tame_weights
    }

    fn product_in<T: Real>(&self, side: Side, a: &Panels<f64>, unit: f64) -> Option<Panels<f64>> {
        let (Self { seat, view }, width) = (self, a.rows().next_multiple_of(4));
        if width > seat.batch.padded + SPARE_COLUMNS {
            return None;
        }
        let (rows, scale) = (view.rows::<T, f64>(other(side), a, width, true), view.v.unit / unit);
        // An error stays with the batch, and ends the fit at its next check.
        seat.batch
            .in_workspace(|work| work.product_with(view, side, &rows, (a.rows(), width), scale))
            .ok()
    }
}

impl Multiplier for Placed<'_> {
    fn product(
        &self,
        side: Side,
        a: &Panels<f64>,
        unit: f64,
        is_single: bool,
    ) -> Option<Panels<f64>> {
        match is_single {
            true => self.product_in::<f32>(side, a, unit),
            false => self.product_in::<f64>(side, a, unit),
        }
    }
}
