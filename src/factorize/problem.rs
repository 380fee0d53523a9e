//! What is to be solved, apart from V: the smoothing, the constraints and the units.

use super::domain::Domain;
use super::pair::{Pair, SIDES};
use super::smoothing::Smoothing;
use super::units::Units;
use super::{Settings, SumToOne};
use crate::kernels::Side;
use crate::matrix::Dense;

/// Factors that the user supplies, of the right shapes.
#[derive(Default)]
pub struct Given {
    pub w: Option<Dense>,
    pub h: Option<Dense>,
    /// The one of them that stays as it is. Any other is a start.
    pub fixed: Option<Side>,
}

impl Given {
    pub(super) fn factor(&self, side: Side) -> Option<&Dense> {
        Pair { w: &self.w, h: &self.h }[side].as_ref()
    }
}

#[derive(Clone, Copy)]
pub struct Problem {
    pub smoothing: Smoothing,
    pub fixed: Option<Side>,
    pub domain: Pair<Domain>,
    pub units: Units,
}

impl Problem {
    /// `unit` is V's largest entry.
    pub fn new(unit: f64, given: &Given, settings: &Settings) -> Self {
        let mut largest = Pair::from_fn(|side| given.factor(side).map(|x| x.values.summary().max));
        let summed = settings.sum_to_one.side();
        if let Some(side) = summed.filter(|_| given.fixed.is_none()) {
            largest = Pair::from_fn(|each| (each == side).then_some(1.0));
        }
        let units = Units::new(unit, largest);
        let domain = Pair::from_fn(|side| match settings.sum_to_one {
            SumToOne::WColumns if side == Side::W => Domain::RowSums(units.factor.w.recip()),
            SumToOne::HColumns if side == Side::H => Domain::ColumnSums(units.factor.h.recip()),
            _ => Domain::Nonnegative,
        });
        Self { smoothing: Smoothing(settings.theta), fixed: given.fixed, domain, units }
    }

    pub fn is_free(&self, side: Side) -> bool {
        self.fixed != Some(side)
    }

    pub fn free_sides(self) -> impl Iterator<Item = Side> {
        SIDES.into_iter().filter(move |&side| self.is_free(side))
    }
}
