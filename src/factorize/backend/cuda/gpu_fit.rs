//! One fit's access to a batch and to its data on the card.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::batch::Batch;
use super::footprint::SPARE_COLUMNS;
use super::view::View;
use crate::factorize::backend::model::{BackendError, Result};
use crate::factorize::objective::{Observations, other};
use crate::gpu::GpuError;
use crate::kernels::{Multiplier, Real, Side, WideMatrix};

pub struct GpuFit<'a> {
    pub(super) batch: &'a Batch,
    /// The run's slot among those that share a dense product.
    pub(super) slot: usize,
    pub(super) is_abandoned: &'a Arc<AtomicBool>,
    pub(super) view: Arc<View>,
}

impl From<GpuError> for BackendError {
    fn from(error: GpuError) -> Self {
        Self(format!("the GPU failed: {error}"))
    }
}

impl<'a> GpuFit<'a> {
    /// Places the run of this `number` in the batch. Returns `None` if `data` cannot be derived
    /// from the observations that are on the card.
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

    /// Returns the batch's error if it has failed, in which case the fit cannot go on.
    pub fn check(&self) -> Result<()> {
        self.batch.failure().map_or(Ok(()), |error| Err(error.clone().into()))
    }

    /// Whether the weights, if there are any, span a small enough range to be used in `f32`.
    pub fn weights_suit_f32(&self) -> bool {
        self.batch.resident.weights_suit_f32
    }

    /// Forms one product for the CPU's code, in precision `T`. Returns `None` if `a` is too tall
    /// for the workspace, or if the card fails.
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
        // Fill the array with ones, so that its page faults happen now and not while all the other
        // runs are waiting for the workspace.
        let mut product = vec![T::one(); view.lines(side) * width];
        // The batch records any error, which ends the fit at its next check.
        batch
            .in_workspace(|work| work.product_with(view, side, &rows, width, &mut product))
            .ok()?;
        Some(view.wide_matrix(side, &product, (a.rows(), width), scale))
    }
}

impl Multiplier for GpuFit<'_> {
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
