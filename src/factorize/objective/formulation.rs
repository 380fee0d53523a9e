//! What is to be solved, apart from V: the smoothing, the constraints, the penalty and the units.

use serde::{Deserialize, Serialize};

use super::domain::Domain;
use super::given::{Given, Held};
use super::measures::{Details, Measures, PenaltyValues, ScaledMeasures};
use super::pair::{Pair, SIDES};
use super::scaled::ScaledObservations;
use super::smoothing::Smoothing;
use super::terms::Penalty;
use super::terms::PlainPenalty;
use super::units::Units;
use crate::factorize::spec::{ModelKind, Settings, SumToOne};
use crate::kernels::Side;
use crate::matrix::Dense;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Problem {
    pub smoothing: Smoothing,
    pub fixed: Option<Side>,
    /// The first components of a factor that is otherwise free.
    pub known: Held,
    pub domain: Pair<Domain>,
    pub units: Units,
    pub penalty: Penalty,
    /// What the loss, and the squared residual, are measured against.
    size: f64,
    norm_squared: f64,
}

impl Problem {
    pub fn new(scaled: &ScaledObservations, given: &Given, settings: &Settings) -> Self {
        let magnitude = |x: &Dense| {
            let summary = x.values.summary();
            summary.max.max(-summary.min)
        };
        let mut largest = Pair::from_fn(|side| {
            let held = given.parts().filter(|(of, _)| *of == side).map(|(_, parts)| parts);
            held.or(given.factor(side))
                .filter(|_| settings.model != ModelKind::Symmetric)
                .map(magnitude)
        });
        let constraint = settings.constraint(given.fixed);
        if let Some(side) = constraint.side().filter(|_| given.fixed.is_none()) {
            largest = Pair::from_fn(|each| (each == side).then_some(1.0));
        }
        let units =
            Units::new(scaled.v.unit, scaled.weight_unit, settings.loss().degree(), largest);
        let domain = Pair::from_fn(|side| match constraint {
            SumToOne::WColumns if side == Side::W => Domain::RowSums(units.factor.w.recip()),
            SumToOne::HColumns if side == Side::H => Domain::ColumnSums(units.factor.h.recip()),
            _ if settings.model == ModelKind::Semi && side == Side::W => Domain::AnySign,
            _ => Domain::Nonnegative,
        });
        let mut problem = Self {
            smoothing: Smoothing(settings.theta),
            fixed: given.fixed,
            known: given.held().filter(|_| given.fixed.is_none()),
            domain,
            units,
            penalty: Penalty::default(),
            size: scaled.size,
            norm_squared: scaled.v.norm_squared,
        };
        problem.penalty = if settings.has_plain_penalty() {
            let lines = Pair::from_fn(|side| scaled.v.width(side));
            let first_free = problem.scale_is_free().then(|| problem.known_count());
            Penalty::plain(PlainPenalty::new(settings, lines, units, first_free))
        } else {
            Penalty::new(scaled, settings)
        };
        problem
    }

    pub fn measures(&self, scaled: ScaledMeasures) -> Measures {
        let ScaledMeasures { loss, penalties, residual_squared, gradient_norm, sparseness } =
            scaled;
        let [w, h] = SIDES.map(|side| gradient_norm[side] * self.units.gradient(side));
        let details = Some(Details { projected_gradient_norm: w.hypot(h), sparseness });
        Measures { details, ..self.errors(loss, penalties, residual_squared) }
    }

    /// Those measures without their details.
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

    /// Without the penalty, and with this factor held.
    pub fn plain_with_fixed(self, side: Side) -> Self {
        Self { fixed: Some(side), penalty: Penalty::default(), ..self }
    }

    /// `inner_tolerance` in scaled units.
    pub fn inner_tolerance(&self, settings: &Settings, side: Side) -> Option<f64> {
        Some(settings.solver_options.inner_tolerance? / self.units.gradient(side))
    }

    pub fn with_fixed(self, side: Side) -> Self {
        Self { fixed: Some(side), ..self }
    }

    pub fn in_units(self, units: Units) -> Self {
        Self { units, ..self }
    }

    /// Whether no part is fixed, in a whole factor or in its first components.
    pub fn learns_every_part(&self) -> bool {
        self.fixed.is_none() && self.known.is_none()
    }

    /// The components whose scale and place are the user's come first, and are so many.
    pub fn known_count(&self) -> usize {
        self.known.map_or(0, |(_, count)| count)
    }

    /// Whether the others' scale can move between W and H without breaking a constraint.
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
