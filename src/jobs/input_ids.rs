//! The ids of a job's stored matrices, by their roles.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::factorize::Role;
use crate::kernels::Side;

/// Each is a matrix id, `<job id>/w` or `<job id>/h`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct InputIds {
    /// A stored V: a matrix id, `<job id>/w` or `<job id>/h`.
    pub matrix_id: String,
    /// A stored start for W.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub w0_id: Option<String>,
    /// A stored start for H.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub h0_id: Option<String>,
    /// A stored W to hold fixed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fixed_w_id: Option<String>,
    /// A stored H to hold fixed: `<job id>/h` projects new rows onto that job's components.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fixed_h_id: Option<String>,
    /// A stored mask: where it is 0, so is W.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed_w_id: Option<String>,
    /// A stored mask: where it is 0, so is H.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed_h_id: Option<String>,
    /// Stored weights, one for each cell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weights_id: Option<String>,
    /// Stored uncertainties U, one for each cell, for weights of 1/U².
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uncertainty_id: Option<String>,
    /// The statistics that another job has learned for `top_features` and `scale`. This is set for
    /// you when the fixed factor is that job's parts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub statistics_id: Option<String>,
}

impl InputIds {
    pub(super) fn from_fn(id: impl Fn(Role) -> Option<String>) -> Self {
        Self {
            matrix_id: id(Role::Matrix).unwrap_or_default(),
            w0_id: id(Role::W0),
            h0_id: id(Role::H0),
            fixed_w_id: id(Role::FixedW),
            fixed_h_id: id(Role::FixedH),
            allowed_w_id: id(Role::AllowedW),
            allowed_h_id: id(Role::AllowedH),
            weights_id: id(Role::Weights),
            uncertainty_id: id(Role::Uncertainty),
            statistics_id: id(Role::Statistics),
        }
    }

    /// The inputs that have the shape of a factor, with their roles.
    pub fn factors(&self) -> impl Iterator<Item = (Role, &str)> {
        let ids = [
            (Role::FixedW, &self.fixed_w_id),
            (Role::FixedH, &self.fixed_h_id),
            (Role::W0, &self.w0_id),
            (Role::H0, &self.h0_id),
            (Role::AllowedW, &self.allowed_w_id),
            (Role::AllowedH, &self.allowed_h_id),
        ];
        ids.into_iter().filter_map(|(role, id)| Some((role, id.as_deref()?)))
    }

    /// The role and the id of the weights or the uncertainties.
    pub fn reliability(&self) -> Option<(Role, &str)> {
        let weights = self.weights_id.as_deref().map(|id| (Role::Weights, id));
        weights.or(self.uncertainty_id.as_deref().map(|id| (Role::Uncertainty, id)))
    }

    /// The side and the id of the factor that is fixed, wholly or in part.
    pub fn fixed(&self) -> Option<(Side, &str)> {
        self.factors()
            .find(|(role, _)| role.is_fixed())
            .and_then(|(role, id)| Some((role.side()?, id)))
    }
}
