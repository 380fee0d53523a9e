//! `/solvers`.

use axum::Json;
use serde::Serialize;
use strum::VariantArray;
use utoipa::ToSchema;

use crate::factorize::{Feature, Solver};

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
    supports: Vec<Feature>,
    /// The members of `solver_options` that it takes.
    options: Vec<&'static str>,
}

/// List the solvers
#[utoipa::path(get, path = "/solvers", tag = "service",
    responses((status = 200, description = "Every value of `solver`", body = SolverList)))]
pub async fn list_solvers() -> Json<SolverList> {
    let describe = |&name: &Solver| {
        let (summary, reference) = name.description();
        let supports =
            Feature::VARIANTS.iter().copied().filter(|&feature| name.supports(feature)).collect();
        SolverInfo { name, summary, reference, supports, options: name.option_names(false) }
    };
    Json(SolverList { items: Solver::VARIANTS.iter().map(describe).collect() })
}
