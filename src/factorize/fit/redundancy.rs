//! Whether a lower rank fits as well. Gram matrices only raise the suspicion: it is borne out by
//! the job's own loss, on factors of that rank that meet the job's constraints.

use ndarray::Array2;

use super::fitting::{Fitting, Served};
use super::stopping::EXACT;
use crate::factorize::backend::{Setup, model_for};
use crate::factorize::objective::{Operands, Pair, SIDES, Smoothing};
use crate::factorize::report::warnings::list;
use crate::factorize::solvers::{Idle, idle, merged};
use crate::factorize::spec::ModelKind;
use crate::kernels::{symmetric_eigen, symmetric_eigenvalues};
use crate::warning::Warning;

/// A component with less of the fit than this may lie wholly in cells that do not count.
const NO_SHARE: f64 = 1e-10;

impl Fitting<'_> {
    /// `loss_at` fits the same problem afresh at another rank.
    pub(super) fn redundancy(
        &self,
        ending: &Served,
        loss_at: impl Fn(usize) -> Option<f64>,
    ) -> Option<Warning> {
        let (rank, gram) = (self.settings.rank, &ending.gram);
        let emptied = (0..rank).filter(|&k| gram.w[[k, k]] * gram.h[[k, k]] == 0.0);
        if let Some(names) = list(emptied).filter(|_| self.settings.is_penalised()) {
            return Some(Warning::new(
                "empty_components",
                format!(
                    "the penalty has emptied components {names} of {rank}; lower it, or the rank"
                ),
            ));
        }
        let exact = self.problem.units.loss(0.5 * EXACT * EXACT * self.scaled.size);
        let is_as_good = |loss: f64| loss <= (1.0 + 1e-6) * ending.measures.objective + exact;
        let mut idle = self.suspects(ending);
        if !idle.is_empty() && !is_as_good(self.loss_without(ending, &idle)) {
            idle.retain(|idle| idle.twin.is_none());
            if !idle.is_empty() && !is_as_good(self.loss_without(ending, &idle)) {
                idle.clear();
            }
        }
        // A nonnegative matrix of rank one or two has a nonnegative factorization of that rank
        // (Cohen and Rothblum 1993). From three on it may need more components than its rank.
        let left = (rank - idle.len()).max(1);
        let low = product_rank(gram, self.problem.smoothing).filter(|&low| low > 0).unwrap_or(rank);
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

    fn suspects(&self, ending: &Served) -> Vec<Idle> {
        // Smoothing mixes the components, so that none can be judged alone.
        if self.settings.theta > 0.0 {
            return Vec::new();
        }
        let unused = |k: usize| ending.shares[k] <= NO_SHARE;
        let mut suspects = idle(&ending.gram, 1e-13);
        suspects.retain(|idle| {
            !unused(idle.component) && idle.twin.is_none_or(|(twin, _)| !unused(twin))
        });
        suspects.extend(
            (0..self.settings.rank)
                .filter(|&k| unused(k))
                .map(|component| Idle { component, twin: None }),
        );
        suspects.sort_by_key(|idle| idle.component);
        suspects
    }

    fn loss_without(&self, ending: &Served, idle: &[Idle]) -> f64 {
        let mut x = merged(&ending.units.import(&ending.x), &ending.gram, idle);
        if self.settings.model == ModelKind::Symmetric {
            x.w.update(|k, i, value| (value * x.h.get(k, i)).sqrt());
        }
        SIDES.into_iter().for_each(|side| self.problem.domain[side].rescale(&mut x[side]));
        let operands = Operands::new(self.scaled, false);
        let setup = Setup {
            problem: self.problem.in_units(ending.units),
            prior: None,
            ..self.setup(&operands)
        };
        model_for(setup, x).errors().objective
    }
}

/// The number of singular values of W·S·H that are not small beside the first.
fn product_rank(gram: &Pair<Array2<f64>>, smoothing: Smoothing) -> Option<usize> {
    let (values, vectors) = symmetric_eigen(&gram.w)?;
    let root = vectors * values.mapv(|value| value.max(0.0).sqrt());
    let squares = symmetric_eigenvalues(&root.t().dot(&smoothing.both_sides(&gram.h)).dot(&root))?;
    let small = 1e-4 * squares.last()?;
    Some(squares.iter().filter(|&&square| square > small).count())
}
