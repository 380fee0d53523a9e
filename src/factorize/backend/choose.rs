//! Says whether a back end supports a job, and builds the model for a fit.

use strum::VariantArray;

use super::model::Model;
use super::mpi::{Distributed, ModelSpec, follow_model};
use super::need::Need;
use super::setup::Setup;
use super::{cpu, cuda, mpi, stacked, streamed};
use crate::factorize::loss::Loss;
use crate::factorize::objective::Factors;
use crate::group::{Fetch, Group, ShareLimits};
use crate::kernels::{self, Real};

/// The back ends that support only some requests. The CPU with V in memory supports all, and so is
/// not listed.
#[derive(Clone, Copy)]
pub enum Backend {
    Streamed,
    Stacked,
    Mpi,
    Cuda,
}

impl Backend {
    fn supports(self, need: Need) -> bool {
        match self {
            Self::Streamed => streamed::supports(need),
            Self::Stacked => stacked::supports(need),
            Self::Mpi => mpi::supports(need),
            Self::Cuda => cuda::supports(need),
        }
    }

    /// The first of the `needs` that this back end does not meet, in the words of a refusal. `None`
    /// if it meets all.
    pub fn first_unmet(self, mut needs: impl Iterator<Item = Need>) -> Option<String> {
        let unmet = needs.find(|&need| !self.supports(need))?;
        let losses = Loss::VARIANTS.iter().filter(|&&loss| self.supports(Need::Loss(loss)));
        Some(unmet.wording(&Vec::from_iter(losses.map(Loss::to_string))))
    }
}

/// Builds a model that runs on the CPU, or on an MPI group if V is distributed. It never runs on a
/// GPU, since only a long descent is worth the transfers of [`cuda::model`].
pub fn model_for<'a, T: Real>(setup: Setup<'a, T>, x: Factors<T>) -> Box<dyn Model<T> + 'a> {
    // A problem with an infinite number in it cannot be sent to the group. The leader then fits it
    // alone, and it ends just as it would without a group.
    match &setup.operands.leader_share {
        Some((share, operands)) if <dyn Group>::can_send(&setup.problem) => {
            Box::new(Distributed::new(share, Setup { operands, ..setup }, x))
        }
        _ => cpu::model(setup, x),
    }
}

/// The main loop of an MPI process other than the leader. It takes part in the leader's fits until
/// the leader has no more.
pub fn follow(group: &'static dyn Group, fetch: Fetch, room: ShareLimits) {
    kernels::follow(group, fetch, room, |share, spec: ModelSpec| match spec.is_single {
        true => follow_model::<f32>(share, spec),
        false => follow_model::<f64>(share, spec),
    });
}
