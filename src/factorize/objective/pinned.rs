//! [`Pins`] in the layout and the units of a fit.

use super::given::Pins;
use super::pair::{Factors, Pair, SIDES};
use super::units::Units;
use crate::kernels::{Real, Side, WideMatrix};

#[derive(Default)]
pub struct Pinned {
    /// For each factor, a matrix with a one where an entry is free and a zero where it is pinned.
    /// `None` if all its entries are free.
    pub free: Pair<Option<WideMatrix<f64>>>,
    /// The fixed first components of one factor, in scaled units.
    pub known: Option<(Side, WideMatrix<f64>)>,
}

impl Pinned {
    /// `lines` holds the numbers of V's rows and columns.
    pub fn new(pins: &Pins, rank: usize, lines: Pair<usize>, units: Units) -> Self {
        let known =
            pins.known.as_ref().map(|(side, parts)| (*side, units.import_factor(*side, parts)));
        let mut pinned = Self { free: Pair::default(), known };
        pinned.free = Pair::from_fn(|side| {
            let known = pinned.known_of(side).map_or(0, WideMatrix::rows);
            let is_free = |k, line| f64::from(k >= known && pins.allows(side, k, line));
            (known > 0 || pins.allowed[side].is_some())
                .then(|| WideMatrix::from_fn(rank, lines[side], is_free))
        });
        pinned
    }

    pub fn any(&self) -> bool {
        self.free.w.is_some() || self.free.h.is_some()
    }

    fn known_of(&self, side: Side) -> Option<&WideMatrix<f64>> {
        self.known.as_ref().filter(|(of, _)| *of == side).map(|(_, parts)| parts)
    }

    /// Sets each pinned entry of `x` to its value.
    pub fn impose<T: Real>(&self, x: &mut Factors<T>) {
        for side in SIDES {
            let (Some(free), known) = (&self.free[side], self.known_of(side)) else { continue };
            x[side].update(|k, line, value| match known {
                Some(parts) if k < parts.rows() => parts.get(k, line),
                _ => value * free.get(k, line),
            });
        }
    }
}
