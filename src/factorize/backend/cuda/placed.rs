//! A fit whose data are on the card.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::batch::Batch;
use super::footprint::SPARE_COLUMNS;
use super::view::View;
use crate::factorize::backend::model::{BackendError, Result};
use crate::factorize::objective::{Observations, other};
use crate::gpu::GpuError;
use crate::kernels::{Multiplier, Real, Side, WideMatrix};

pub struct Placed<'a> {
    pub(super) batch: &'a Batch,
    /// Its place among the runs that share a dense product.
    pub(super) slot: usize,
    pub(super) is_abandoned: &'a Arc<AtomicBool>,
    pub(super) view: Arc<View>,
}

impl From<GpuError> for BackendError {
    fn from(error: GpuError) -> Self {
        Self(format!("the GPU failed: {error}"))
    }
}

impl<'a> Placed<'a> {
    /// For the run of this `number`. `None` for data that do not follow from those on the card.
    pub fn new(
        batch: &'a Batch,
        (number, is_abandoned): (usize, &'a Arc<AtomicBool>),
        data: &Observations,
    ) -> Result<Option<Self>> {
        if data.origin.source != batch.source {
            return Ok(None);
        }
        let (whole, change) = (&batch.resident, &data.origin.change);
        let view = batch.in_workspace(|work| View::new(&mut work.launcher, whole, change))?;
        Ok(Some(Self { batch, slot: number % batch.slots, is_abandoned, view: Arc::new(view) }))
    }

    /// Whether the fit may go on.
    pub fn check(&self) -> Result<()> {
        self.batch.failure().map_or(Ok(()), |error| Err(error.clone().into()))
    }

    /// Whether `f32` can add up the weights, if there are any.
    pub fn has_tame_weights(&self) -> bool {
        self.batch.resident.has_tame_weights
    }

    fn product_in<T: Real>(
        &self,
        side: Side,
        a: &WideMatrix<f64>,
        unit: f64,
    ) -> Option<WideMatrix<f64>> {
        let (Self { batch, view, .. }, width) = (self, a.rows().next_multiple_of(4));
        if width > batch.padded + SPARE_COLUMNS {
            return None;
        }
        let (rows, scale) = (view.rows::<T, f64>(other(side), a, width, true), view.v.unit / unit);
        // All other runs wait for the workspace, so this array's pages are touched beforehand.
        let mut product = vec![T::one(); view.lines(side) * width];
        // An error stays with the batch, and ends the fit at its next check.
        batch
            .in_workspace(|work| work.product_with(view, side, &rows, width, &mut product))
            .ok()?;
        Some(view.wide_matrix(side, &product, (a.rows(), width), scale))
    }
}

impl Multiplier for Placed<'_> {
    fn product(
        &self,
        side: Side,
        a: &WideMatrix<f64>,
        unit: f64,
        is_single: bool,
    ) -> Option<WideMatrix<f64>> {
        match is_single {
            true => self.product_in::<f32>(side, a, unit),
            false => self.product_in::<f64>(side, a, unit),
        }
    }
}
