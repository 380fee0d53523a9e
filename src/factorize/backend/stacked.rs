//! The back end for starts that share their passes over V on the CPU. Its models are the CPU's own,
//! and their products go through a [`Stack`](crate::kernels::Stack).

use super::need::Need;
use crate::factorize::spec::{ModelKind, Solver};

/// Starts can be stacked only if they all multiply the same V at every step. That rules out a
/// divergence, under which each has its own ratios, and a resample, which is a V of its own.
pub fn supports(need: Need) -> bool {
    if let Need::Loss(loss) = need {
        return loss.is_least_squares();
    }
    matches!(
        need,
        Need::RankSearch
            | Need::Restarts
            | Need::Consensus
            | Need::Bootstrap
            | Need::Negatives
            | Need::Rank(_)
            | Need::Model(ModelKind::Nmf)
            | Need::Penalties
            | Need::Method { solver: Solver::Ehals, .. }
            | Need::Stop(_)
    )
}
