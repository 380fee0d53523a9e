//! The back end for an NVIDIA GPU. V and the factors stay on the card, and each step sends back
//! only a few sums. Each run has its own thread and fit loop, and a [`Batch`] takes their steps
//! together.
//!
//! A batch has a fixed number of *slots*. Each run always uses the same slot, which decides the
//! columns that its factor takes in a shared dense product.

mod algorithm;
mod arguments;
mod batch;
mod card;
mod divergence;
mod footprint;
mod gpu_fit;
mod least_squares;
mod matrix;
mod model;
mod queue;
mod run;
#[cfg(test)]
mod tests;
mod view;
mod workspace;

pub use algorithm::Algorithm;
pub use batch::Batch;
pub use card::Card;
pub use footprint::{Footprint, Workload};
pub use gpu_fit::GpuFit;
pub use matrix::Resident;
pub use model::model;

use super::need::Need;
use crate::factorize::spec::{ModelKind, Solver, StopRule};

/// The highest rank at which the numbers that a factor has for one line still fit in one thread's
/// registers.
const HIGHEST_RANK: usize = 128;

pub fn supports(need: Need) -> bool {
    match need {
        Need::Loss(loss) => Algorithm::for_loss(loss).is_some(),
        Need::ScaleAsWeights(loss) => Algorithm::for_loss(loss) == Some(Algorithm::Multiplicative),
        // The GPU forms the projection's one product, and the CPU does its exact solves.
        Need::Method { solver: Solver::Bpp, is_projection: true, .. } => true,
        Need::Method { solver, loss, .. } => Algorithm::of(loss, solver).is_some(),
        _ => matches!(
            need,
            Need::RankSearch
                | Need::Restarts
                | Need::Consensus
                | Need::Resample
                | Need::Negatives
                | Need::Masks
                | Need::FixedFactor
                | Need::PartlyFixedFactor
                | Need::Rank(..=HIGHEST_RANK)
                | Need::Model(ModelKind::Nmf)
                | Need::Penalties
                | Need::Stop(StopRule::Progress)
                | Need::InnerIterations(..=1000)
                | Need::InnerUpdates(1)
        ),
    }
}
