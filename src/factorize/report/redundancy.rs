//! Finds out whether a lower rank fits as well. The Gram matrices only point to components that may
//! be redundant. A warning needs proof: factors of the lower rank that meet the job's constraints
//! and reach the same loss.

use ndarray::Array2;

use super::served::Served;
use super::warnings::list;
use crate::factorize::backend::{Setup, model_for};
use crate::factorize::objective::{EXACT, Objective};
use crate::factorize::objective::{Operands, Pair, SIDES, Smoothing};
use crate::factorize::solvers::{Idle, idle, merged};
use crate::factorize::spec::ModelKind;
use crate::kernels::{symmetric_eigen, symmetric_eigenvalues};
use crate::warning::Warning;

/// A component with a smaller share of the fit than this is treated as empty. It may lie wholly in
/// cells that do not count.
const NO_SHARE: f64 = 1e-10;

/// Returns a warning if some components are empty or redundant. `loss_at` fits the same problem
/// afresh at another rank, and returns its loss.
pub fn redundant_components(
    objective: &Objective,
    served: &Served,
    loss_at: impl Fn(usize) -> Option<f64>,
) -> Option<Warning> {
    let (rank, gram) = (objective.plan.rank(), &served.gram);
    let emptied = (0..rank).filter(|&k| gram.w[[k, k]] * gram.h[[k, k]] == 0.0);
    if let Some(names) = list(emptied).filter(|_| objective.plan.penalties().any()) {
        return Some(Warning::new(
            "empty_components",
            format!("the penalty has emptied components {names} of {rank}; lower it, or the rank"),
        ));
    }
    let exact = objective.problem.units.loss(0.5 * EXACT * EXACT * objective.scaled.size);
    let is_as_good = |loss: f64| loss <= (1.0 + 1e-6) * served.measures.objective + exact;
    let mut idle = suspects(objective, served);
    if !idle.is_empty() && !is_as_good(loss_without(objective, served, &idle)) {
        idle.retain(|idle| idle.twin.is_none());
        if !idle.is_empty() && !is_as_good(loss_without(objective, served, &idle)) {
            idle.clear();
        }
    }
    // A nonnegative matrix of rank one or two has a nonnegative factorization of that rank
    // (Cohen and Rothblum 1993). From three on it may need more components than its rank.
    let left = (rank - idle.len()).max(1);
    let low =
        product_rank(gram, objective.problem.smoothing).filter(|&low| low > 0).unwrap_or(rank);
    let enough =
        (low..left.min(3)).find(|&low| loss_at(low).is_some_and(is_as_good)).unwrap_or(left);
    let which = list(idle.iter().map(|idle| idle.component))
        .filter(|_| enough == left)
        .map_or(String::new(), |names| format!(" ({names})"));
    (enough < rank).then(|| {
        Warning::new(
            "redundant_components",
            format!(
                "{} of the {rank} components add nothing{which}: rank {enough} fits as well",
                rank - enough
            ),
        )
    })
}

/// The components that look empty, or that point the same way as an earlier one.
fn suspects(objective: &Objective, served: &Served) -> Vec<Idle> {
    // Smoothing mixes the components, so that none can be judged alone.
    if objective.plan.theta() > 0.0 {
        return Vec::new();
    }
    let unused = |k: usize| served.shares[k] <= NO_SHARE;
    let mut suspects = idle(&served.gram, 1e-13);
    suspects
        .retain(|idle| !unused(idle.component) && idle.twin.is_none_or(|(twin, _)| !unused(twin)));
    suspects.extend(
        (0..objective.plan.rank())
            .filter(|&k| unused(k))
            .map(|component| Idle { component, twin: None }),
    );
    suspects.sort_by_key(|idle| idle.component);
    suspects
}

/// The loss once the `idle` components have been removed, or merged into their twins.
fn loss_without(objective: &Objective, served: &Served, idle: &[Idle]) -> f64 {
    let mut x = merged(&served.units.import(&served.x), &served.gram, idle);
    if objective.plan.model() == ModelKind::Symmetric {
        x.w.update(|k, i, value| (value * x.h.get(k, i)).sqrt());
    }
    SIDES.into_iter().for_each(|side| objective.problem.domain[side].rescale(&mut x[side]));
    let operands = Operands::new(objective.scaled, false);
    let setup = Setup {
        problem: objective.problem.in_units(served.units),
        prior: None,
        ..Setup::new(objective, &operands)
    };
    model_for(setup, x).errors().objective
}

/// The number of singular values of W·S·H that are over a hundredth of the largest.
fn product_rank(gram: &Pair<Array2<f64>>, smoothing: Smoothing) -> Option<usize> {
    let (values, vectors) = symmetric_eigen(&gram.w)?;
    let root = vectors * values.mapv(|value| value.max(0.0).sqrt());
    let squares = symmetric_eigenvalues(&root.t().dot(&smoothing.both_sides(&gram.h)).dot(&root))?;
    let small = 1e-4 * squares.last()?;
    Some(squares.iter().filter(|&&square| square > small).count())
}
