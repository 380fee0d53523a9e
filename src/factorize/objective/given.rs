//! The factors, and the entries of them, that the user supplies.

use super::pair::{Pair, SIDES};
use crate::kernels::Side;
use crate::matrix::Dense;

/// A factor, and how many of its first components are not for the fit to choose.
pub type Held = Option<(Side, usize)>;

/// Factors that the user supplies, of the right shapes.
#[derive(Clone, Default)]
pub struct Given {
    pub w: Option<Dense>,
    pub h: Option<Dense>,
    /// The one of them that stays as it is. Any other is a start.
    pub fixed: Option<Side>,
    pub pins: Pins,
}

/// Entries that stay as they are, in a factor that is otherwise free.
#[derive(Clone, Default)]
pub struct Pins {
    /// The first components of one factor.
    pub known: Option<(Side, Dense)>,
    /// Where one is zero, so is its factor. It may cover only the first components.
    pub allowed: Pair<Option<Dense>>,
}

impl Given {
    pub fn factor(&self, side: Side) -> Option<&Dense> {
        Pair { w: &self.w, h: &self.h }[side].as_ref()
    }

    /// What is fixed: a whole factor, or its first components.
    pub fn parts(&self) -> Option<(Side, &Dense)> {
        let whole = self.fixed.and_then(|side| Some((side, self.factor(side)?)));
        whole.or(self.pins.known.as_ref().map(|(side, parts)| (*side, parts)))
    }

    pub fn held(&self) -> Held {
        self.parts().map(|(side, parts)| (side, components_of(side, parts)))
    }

    /// Whether the user has given the free components an order.
    pub fn has_order(&self) -> bool {
        let known = self.held().map_or(0, |(_, count)| count);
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

    pub fn allows(&self, side: Side, k: usize, line: usize) -> bool {
        self.allowed[side].as_ref().is_none_or(|mask| {
            k >= components_of(side, mask) || entry_of(side, mask, k, line) != 0.0
        })
    }

    /// For each of the first components, the first one with the same pins, or `None` if it has none.
    /// Only components of one kind can stand for each other.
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

    /// For V with these of its rows (`Side::W`) or columns, on the side that is not known.
    pub fn with_lines(&self, side: Side, lines: &[usize]) -> Self {
        let mut pins = self.clone();
        pins.allowed[side] = self.allowed[side].as_ref().map(|mask| {
            factor_from(side, components_of(side, mask), lines.len(), |k, at| {
                entry_of(side, mask, k, lines[at])
            })
        });
        pins
    }

    /// `factor` with its pinned entries, to the last digit.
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

/// The columns of a W, or the rows of an H.
pub fn components_of(side: Side, factor: &Dense) -> usize {
    side.of((factor.cols, factor.rows))
}

/// Component `k`'s, for this row or column of V.
pub fn entry_of(side: Side, factor: &Dense, k: usize, line: usize) -> f64 {
    if side == Side::W { factor.get(line, k) } else { factor.get(k, line) }
}

/// `entry` takes a component and a line.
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
