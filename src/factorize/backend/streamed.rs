//! The back end for a V that stays on the disk. Its models are those of the CPU, whose products go
//! through V block by block. An error of the disk unwinds from the product to whoever began the
//! fit.

use super::need::Need;
use crate::factorize::spec::{ModelKind, Solver};

/// Streaming supports the options that use V only through its products.
pub fn supports(need: Need) -> bool {
    if let Need::Loss(loss) = need {
        return loss.properties().works_in_blocks;
    }
    matches!(
        need,
        Need::Streaming
            | Need::Restarts
            | Need::FixedFactor
            | Need::Rank(_)
            | Need::Model(ModelKind::Nmf)
            | Need::Penalties
            | Need::Method { solver: Solver::Ehals | Solver::Mu | Solver::Bpp, .. }
            | Need::Stop(_)
            | Need::InnerTolerance
            | Need::InnerIterations(_)
            | Need::InnerUpdates(_)
    )
}
