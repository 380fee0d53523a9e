//! A penalty as each entry of one factor feels it.

use super::invariant::Terms;
use super::prior::Prior;
use crate::kernels::{LANES, Panels, Real, Side, Vector, for_panels};

/// Each entry x pays `linear`·x + ½·`quadratic`·x². If all columns pay alike, one panel serves
/// them.
pub struct EntryTerms<T> {
    linear: Panels<T>,
    quadratic: Panels<T>,
    /// Whether any quadratic term is above zero.
    pub is_curved: bool,
}

/// The terms of one panel.
#[derive(Clone, Copy)]
pub struct PanelTerms<'a, T> {
    pub linear: &'a [Vector<T>],
    pub quadratic: &'a [Vector<T>],
}

impl<T: Real> EntryTerms<T> {
    /// `terms` apply to the factor with each column multiplied by its entry of `scales`.
    pub fn new(terms: &Terms, scales: Option<&Panels<f64>>) -> Self {
        let (rank, cols) = (terms.linear.len(), scales.map_or(LANES, Panels::cols));
        let scale = |col| scales.map_or(1.0, |scales| scales.get(0, col));
        let linear = Panels::from_fn(rank, cols, |k, col| terms.linear[k] * scale(col));
        let quadratic =
            Panels::from_fn(rank, cols, |k, col| terms.quadratic[k] * scale(col).powi(2));
        Self { is_curved: quadratic.max_abs() > 0.0, linear, quadratic }
    }

    /// With this side's part of `prior` added.
    pub fn with_prior(self, prior: &Prior, side: Side) -> Self {
        let (ridge, centre) = (&prior.ridge[side], &prior.centre[side]);
        let [mut linear, mut quadratic] =
            [(); 2].map(|()| Panels::zeros(ridge.rows(), ridge.cols()));
        for_panels!([&mut linear, &mut quadratic], ridge.cols(), 16 * ridge.rows(), |panel,
                                                                                     [
            linear,
            quadratic,
        ]| {
            let (own, ridge, centre) = (self.panel(panel), ridge.panel(panel), centre.panel(panel));
            for k in 0..ridge.len() {
                linear[k] = own.linear[k] - (ridge[k] * centre[k]).map(T::of);
                quadratic[k] = own.quadratic[k] + ridge[k].map(T::of);
            }
            []
        });
        Self { linear, quadratic, is_curved: true }
    }

    #[inline(always)]
    pub fn panel(&self, index: usize) -> PanelTerms<'_, T> {
        let index = index.min(self.linear.panel_count() - 1);
        PanelTerms { linear: self.linear.panel(index), quadratic: self.quadratic.panel(index) }
    }
}

impl<T: Real> PanelTerms<'_, T> {
    /// The gradient, where row `k` is `x`.
    #[inline(always)]
    pub fn slope(&self, x: Vector<T>, k: usize) -> Vector<T> {
        x * self.quadratic[k] + self.linear[k]
    }
}
