//! The back end for starts that share their passes over V on the CPU. Its models are the CPU's own,
//! and their products go through a [`Stack`](crate::kernels::Stack).

use super::need::Need;
use crate::factorize::spec::{ModelKind, Solver};

/// What has all starts multiply one V, again and again. Under a divergence each has its own ratios,
/// and a resample is a V of its own.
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
