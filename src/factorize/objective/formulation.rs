//! What is to be solved, apart from V: the smoothing, the constraints, the penalty and the units.

use serde::{Deserialize, Serialize};

use super::domain::Domain;
use super::given::{FixedComponents, Given};
use super::measures::{Details, Measures, PenaltyValues, ScaledMeasures};
use super::pair::{Pair, SIDES};
use super::scaled::ScaledObservations;
use super::smoothing::Smoothing;
use super::terms::Penalty;
use super::units::Units;
use crate::factorize::spec::{FitPlan, ModelKind, SumToOne};
use crate::kernels::Side;
use crate::matrix::Dense;

/// The small, copyable part of a fit's objective. It holds no matrices, so it can be sent to other
/// processes.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Problem {
    pub smoothing: Smoothing,
    /// The factor that is fixed as a whole, if there is one.
    pub fixed: Option<Side>,
    /// The factor whose first components are fixed while its others are free, and how many are
    /// fixed.
    pub known: FixedComponents,
    pub domain: Pair<Domain>,
    pub units: Units,
    pub penalty: Penalty,
    /// The size of the loss on these data, which the relative loss is relative to.
    size: f64,
    /// ‖V‖², which the relative error is relative to.
    norm_squared: f64,
}

impl Problem {
    pub fn new(scaled: &ScaledObservations, given: &Given, plan: &FitPlan) -> Self {
        let magnitude = |x: &Dense| {
            let summary = x.values.summary();
            summary.max.max(-summary.min)
        };
        // The largest entries of the given factors decide how V's unit is split between W and H.
        let mut largest = Pair::from_fn(|side| {
            let held = given.parts().filter(|(of, _)| *of == side).map(|(_, parts)| parts);
            held.or(given.factor(side))
                .filter(|_| plan.model() != ModelKind::Symmetric)
                .map(magnitude)
        });
        let constraint = plan.constraint(given.fixed);
        if let Some(side) = constraint.side().filter(|_| given.fixed.is_none()) {
            // A factor whose entries sum to 1 has entries of at most 1.
            largest = Pair::from_fn(|each| (each == side).then_some(1.0));
        }
        let units = Units::new(scaled.v.unit, scaled.weight_unit, plan.loss().degree(), largest);
        let domain = Pair::from_fn(|side| match constraint {
            SumToOne::WColumns if side == Side::W => Domain::RowSums(units.factor.w.recip()),
            SumToOne::HColumns if side == Side::H => Domain::ColumnSums(units.factor.h.recip()),
            _ if plan.model() == ModelKind::Semi && side == Side::W => Domain::AnySign,
            _ => Domain::Nonnegative,
        });
        let mut problem = Self {
            smoothing: Smoothing(plan.theta()),
            fixed: given.fixed,
            known: given.fixed_components().filter(|_| given.fixed.is_none()),
            domain,
            units,
            penalty: Penalty::default(),
            size: scaled.size,
            norm_squared: scaled.v.norm_squared,
        };
        let first_free = problem.scale_is_free().then(|| problem.known_count());
        problem.penalty = Penalty::new(scaled, plan.penalties(), units, first_free);
        problem
    }

    /// Converts what a model has measured to the user's units, and adds the relative measures.
    pub fn measures(&self, scaled: ScaledMeasures) -> Measures {
        let ScaledMeasures { loss, penalties, residual_squared, gradient_norm, sparseness } =
            scaled;
        let [w, h] = SIDES.map(|side| gradient_norm[side] * self.units.gradient(side));
        let details = Some(Details { projected_gradient_norm: w.hypot(h), sparseness });
        Measures { details, ..self.errors(loss, penalties, residual_squared) }
    }

    /// Does what [`Self::measures`] does, but leaves out the gradient norm and the sparseness.
    pub fn errors(&self, loss: f64, penalties: PenaltyValues, residual_squared: f64) -> Measures {
        // Rounding can take an exact fit below zero.
        let loss = if loss < 0.0 { 0.0 } else { loss };
        Measures {
            objective: self.units.loss(loss),
            penalty: self.units.loss(penalties.penalty),
            shrinkage: self.units.loss(penalties.shrinkage),
            relative_error: (residual_squared / self.norm_squared).sqrt(),
            relative_loss: (2.0 * (loss + penalties.total()) / self.size).sqrt(),
            details: None,
        }
    }

    /// Returns this problem without its penalty, and with this side's factor fixed.
    pub fn plain_with_fixed(self, side: Side) -> Self {
        Self { fixed: Some(side), penalty: Penalty::default(), ..self }
    }

    /// Returns the plan's `inner_tolerance` for this side's gradient, converted to scaled units.
    pub fn inner_tolerance(&self, plan: &FitPlan, side: Side) -> Option<f64> {
        Some(plan.solver_options().inner_tolerance? / self.units.gradient(side))
    }

    pub fn with_fixed(self, side: Side) -> Self {
        Self { fixed: Some(side), ..self }
    }

    pub fn in_units(self, units: Units) -> Self {
        Self { units, ..self }
    }

    /// Whether every component is learned, so that neither a whole factor nor the first components
    /// of one are fixed.
    pub fn learns_every_part(&self) -> bool {
        self.fixed.is_none() && self.known.is_none()
    }

    /// The number of components that are fixed in a partly fixed factor. They come first, and keep
    /// the scale and the order that the user gave them.
    pub fn known_count(&self) -> usize {
        self.known.map_or(0, |(_, count)| count)
    }

    /// Whether the scale of a learned component can move between W and H without breaking a
    /// constraint.
    pub fn scale_is_free(&self) -> bool {
        self.fixed.is_none() && !SIDES.iter().any(|&side| self.domain[side].has_sums())
    }

    pub fn is_free(&self, side: Side) -> bool {
        self.fixed != Some(side)
    }

    pub fn free_sides(self) -> impl Iterator<Item = Side> {
        SIDES.into_iter().filter(move |&side| self.is_free(side))
    }
}
