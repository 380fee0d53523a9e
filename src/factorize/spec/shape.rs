//! What the rules and the choice of a method need to know of a job's matrices.

use super::roles::Role;
use crate::kernels::Side;

#[derive(Clone, Debug, Default)]
pub struct Shape {
    pub rows: usize,
    pub cols: usize,
    pub nonzeros: usize,
    /// The matrices that come with the request.
    pub roles: Vec<Role>,
    /// The factor that is fixed as a whole.
    pub fixed: Option<Side>,
    /// Whether V has negative entries.
    pub signed: bool,
    /// Whether cells are missing or have weights.
    pub weighted: bool,
}

impl Shape {
    pub(super) fn has(&self, role: Role) -> bool {
        self.roles.contains(&role)
    }

    /// The factor that is fixed, wholly or in its first components.
    pub(super) fn fixed_components(&self) -> Option<Side> {
        self.fixed.or_else(|| self.roles.iter().find(|role| role.is_fixed())?.side())
    }

    /// Whether single entries of a factor are held, by a mask or by fixed first components.
    pub(super) fn pins_entries(&self) -> bool {
        self.fixed_components() != self.fixed || self.roles.iter().any(|role| role.is_mask())
    }

    /// Whether a whole factor is given, either fixed or as a start.
    pub fn has_whole_factor(&self) -> bool {
        self.fixed.is_some() || self.has(Role::W0) || self.has(Role::H0)
    }
}
