//! The factors, and the entries of them, that the user supplies.

use super::pair::{Pair, SIDES};
use crate::kernels::Side;
use crate::matrix::Dense;

/// The factor that has fixed components, and how many of its first components those are. `None` if
/// no component is fixed.
pub type FixedComponents = Option<(Side, usize)>;

/// The factors that the user supplies. Their shapes have been checked already.
#[derive(Clone, Default)]
pub struct Given {
    pub w: Option<Dense>,
    pub h: Option<Dense>,
    /// Which of `w` and `h` stays fixed. A given factor that is not fixed is the fit's start.
    pub fixed: Option<Side>,
    pub pins: Pins,
}

/// The entries that keep a given value throughout the fit, in a factor that is otherwise free.
#[derive(Clone, Default)]
pub struct Pins {
    /// The fixed first components of one factor.
    pub known: Option<(Side, Dense)>,
    /// The masks `allowed_w` and `allowed_h`. Where a mask is zero, its factor must be zero too. A
    /// mask may cover only the first components.
    pub allowed: Pair<Option<Dense>>,
}

impl Given {
    pub fn factor(&self, side: Side) -> Option<&Dense> {
        Pair { w: &self.w, h: &self.h }[side].as_ref()
    }

    /// The fixed components, and the side that they are on. They are either a whole factor or the
    /// first components of one.
    pub fn parts(&self) -> Option<(Side, &Dense)> {
        let whole = self.fixed.and_then(|side| Some((side, self.factor(side)?)));
        whole.or(self.pins.known.as_ref().map(|(side, parts)| (*side, parts)))
    }

    pub fn fixed_components(&self) -> FixedComponents {
        self.parts().map(|(side, parts)| (side, components_of(side, parts)))
    }

    /// Whether the user has given the free components an order, by a start or by a mask.
    pub fn has_order(&self) -> bool {
        let known = self.fixed_components().map_or(0, |(_, count)| count);
        let covers_more = |side| {
            self.pins.allowed[side].as_ref().is_some_and(|mask| components_of(side, mask) > known)
        };
        self.w.is_some() || self.h.is_some() || covers_more(Side::W) || covers_more(Side::H)
    }
}

impl Pins {
    pub fn is_empty(&self) -> bool {
        self.known.is_none() && self.allowed.w.is_none() && self.allowed.h.is_none()
    }

    /// Whether this side's mask lets component `k` be nonzero in this line.
    pub fn allows(&self, side: Side, k: usize, line: usize) -> bool {
        self.allowed[side].as_ref().is_none_or(|mask| {
            k >= components_of(side, mask) || entry_of(side, mask, k, line) != 0.0
        })
    }

    /// Groups the components by their pins, since only components with the same pins can be matched
    /// with each other.
    ///
    /// There is an entry for each component that is fixed or that a mask covers. It is the number
    /// of the first component with the same pins, or `None` if nothing in the component is pinned.
    /// A fixed component is always alone in its group.
    pub fn kinds(&self) -> Vec<Option<usize>> {
        let known = self.known.as_ref().map_or(0, |(side, parts)| components_of(*side, parts));
        let masks =
            || SIDES.into_iter().filter_map(|side| Some((side, self.allowed[side].as_ref()?)));
        let pattern = |k: usize| {
            masks().flat_map(move |(side, mask)| {
                (0..side.of((mask.rows, mask.cols))).map(move |line| self.allows(side, k, line))
            })
        };
        let kind = |k: usize| match k < known {
            true => Some(k),
            false if pattern(k).all(|is_allowed| is_allowed) => None,
            false => (known..=k).find(|&first| pattern(first).eq(pattern(k))),
        };
        let count = masks().map(|(side, mask)| components_of(side, mask)).fold(known, usize::max);
        (0..count).map(kind).collect()
    }

    /// Returns the pins for a V that has only these of its rows (`Side::W`) or columns. The fixed
    /// components must not be on this side.
    pub fn with_lines(&self, side: Side, lines: &[usize]) -> Self {
        let mut pins = self.clone();
        pins.allowed[side] = self.allowed[side].as_ref().map(|mask| {
            factor_from(side, components_of(side, mask), lines.len(), |k, at| {
                entry_of(side, mask, k, lines[at])
            })
        });
        pins
    }

    /// Returns `factor` with each pinned entry set to exactly its given value.
    pub fn imposed_on(&self, side: Side, factor: Dense) -> Dense {
        let known = self.known.as_ref().filter(|(of, _)| *of == side).map(|(_, parts)| parts);
        if known.is_none() && self.allowed[side].is_none() {
            return factor;
        }
        let lines = side.of((factor.rows, factor.cols));
        factor_from(side, components_of(side, &factor), lines, |k, line| match known {
            Some(parts) if k < components_of(side, parts) => entry_of(side, parts, k, line),
            _ if self.allows(side, k, line) => entry_of(side, &factor, k, line),
            _ => 0.0,
        })
    }
}

/// The number of components in a factor: the columns of a W, or the rows of an H.
pub fn components_of(side: Side, factor: &Dense) -> usize {
    side.of((factor.cols, factor.rows))
}

/// The entry of a factor for component `k` and this row or column of V.
pub fn entry_of(side: Side, factor: &Dense, k: usize, line: usize) -> f64 {
    if side == Side::W { factor.get(line, k) } else { factor.get(k, line) }
}

/// Builds a W or an H in the user's layout, by calling `entry` with each component and line.
pub fn factor_from(
    side: Side,
    rank: usize,
    lines: usize,
    entry: impl Fn(usize, usize) -> f64,
) -> Dense {
    match side {
        Side::W => Dense::from_fn(lines, rank, |line, k| entry(k, line)),
        Side::H => Dense::from_fn(rank, lines, entry),
    }
}
