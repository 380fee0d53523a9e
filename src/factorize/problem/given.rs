//! The factors that the user supplies.

use super::pair::Pair;
use crate::kernels::Side;
use crate::matrix::Dense;

/// Factors that the user supplies, of the right shapes.
#[derive(Clone, Default)]
pub struct Given {
    pub w: Option<Dense>,
    pub h: Option<Dense>,
    /// The one of them that stays as it is. Any other is a start.
    pub fixed: Option<Side>,
}

impl Given {
    pub fn factor(&self, side: Side) -> Option<&Dense> {
        Pair { w: &self.w, h: &self.h }[side].as_ref()
    }
}
