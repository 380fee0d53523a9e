//! The L1 and L2 penalties that a request asks for.

use serde::{Deserialize, Serialize};

use crate::choice::choice;
use crate::kernels::Side;

/// The strength of an L1 penalty.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum L1 {
    /// The L1 search finds it.
    Auto,
    #[serde(untagged)]
    Given(f64),
}

impl L1 {
    pub const NONE: Self = Self::Given(0.0);

    /// Zero for `auto`, until the search replaces that by a number.
    pub fn strength(self) -> f64 {
        if let Self::Given(strength) = self { strength } else { 0.0 }
    }
}

choice! {
    /// What the strengths of the penalties mean.
    pub enum PenaltyForm { Invariant, Plain }
}

impl PenaltyForm {
    /// A plain penalty has the units of V, and so needs the wider range.
    pub(super) fn strongest(self) -> f64 {
        match self {
            Self::Invariant => 1e6,
            Self::Plain => 1e150,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Penalties {
    pub form: PenaltyForm,
    pub l1_w: L1,
    pub l1_h: L1,
    pub l2_w: f64,
    pub l2_h: f64,
    /// The share by which the L1 search may let the error grow.
    pub l1_slack: f64,
}

impl Penalties {
    pub(super) const NONE: Self = Self {
        form: PenaltyForm::Invariant,
        l1_w: L1::NONE,
        l1_h: L1::NONE,
        l2_w: 0.0,
        l2_h: 0.0,
        l1_slack: 0.1,
    };

    pub fn l1(self, side: Side) -> L1 {
        side.of((self.l1_w, self.l1_h))
    }

    pub fn l2(self, side: Side) -> f64 {
        side.of((self.l2_w, self.l2_h))
    }

    pub fn act_on(self, side: Side) -> bool {
        self.l1(side) != L1::NONE || self.l2(side) > 0.0
    }

    pub fn any(self) -> bool {
        self.act_on(Side::W) || self.act_on(Side::H)
    }

    pub fn any_plain(self) -> bool {
        self.form == PenaltyForm::Plain && self.any()
    }

    /// The factor that has a plain penalty, if the other has none. Moving all the scale into the
    /// other factor then takes the penalty away.
    pub fn escapable(self) -> Option<Side> {
        let side = match (self.act_on(Side::W), self.act_on(Side::H)) {
            (true, false) => Side::W,
            (false, true) => Side::H,
            _ => return None,
        };
        (self.form == PenaltyForm::Plain).then_some(side)
    }

    /// The factor whose L1 penalty is `auto`. It is H if both are.
    pub fn auto_l1_side(self) -> Option<Side> {
        [Side::H, Side::W].into_iter().find(|&side| self.l1(side) == L1::Auto)
    }

    pub(super) fn with_auto_l1(self, strength: f64) -> Self {
        let [l1_w, l1_h] =
            [self.l1_w, self.l1_h].map(|l1| if l1 == L1::Auto { L1::Given(strength) } else { l1 });
        Self { l1_w, l1_h, ..self }
    }

    /// The penalties that remain for the other factor when this one is `fixed`. An invariant L2
    /// penalty acts on both factors, whichever of them it names, so the free factor keeps all of
    /// it.
    pub(super) fn with_fixed(self, fixed: Side) -> Self {
        let Self { l1_w, l1_h, l2_w, l2_h, .. } = self.with_auto_l1(0.0);
        let ridge = match self.form {
            PenaltyForm::Invariant => l2_w + l2_h,
            PenaltyForm::Plain => fixed.of((l2_h, l2_w)),
        };
        match fixed {
            Side::W => Self { l1_w: L1::NONE, l2_w: 0.0, l1_h, l2_h: ridge, ..self },
            Side::H => Self { l1_w, l2_w: ridge, l1_h: L1::NONE, l2_h: 0.0, ..self },
        }
    }
}
