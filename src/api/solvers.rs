//! `GET /solvers`: the list of solvers, with what each supports.

use axum::Json;
use serde::Serialize;
use strum::VariantArray;
use utoipa::ToSchema;

use crate::factorize::{Feature, Loss, Solver};

#[derive(Serialize, ToSchema)]
pub struct SolverList {
    items: Vec<SolverInfo>,
}

#[derive(Serialize, ToSchema)]
pub struct SolverInfo {
    name: Solver,
    summary: &'static str,
    /// Where the method is published.
    reference: &'static str,
    /// The losses that this solver can minimise, and the features that it supports.
    supports: Vec<Supported>,
    /// The members of `solver_options` that this solver accepts.
    options: Vec<&'static str>,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum Supported {
    Loss(Loss),
    Feature(Feature),
}

/// List the solvers
#[utoipa::path(get, path = "/solvers", tag = "service",
    responses((status = 200, description = "Every value of `solver`", body = SolverList)))]
pub async fn list_solvers() -> Json<SolverList> {
    let describe = |&name: &Solver| {
        let (summary, reference) = name.description();
        let losses = Loss::VARIANTS.iter().copied().filter(|&loss| name.minimises(loss));
        let features = Feature::VARIANTS.iter().copied().filter(|&feature| name.supports(feature));
        let supports =
            losses.map(Supported::Loss).chain(features.map(Supported::Feature)).collect();
        SolverInfo { name, summary, reference, supports, options: name.option_names(false) }
    };
    Json(SolverList { items: Solver::VARIANTS.iter().map(describe).collect() })
}
