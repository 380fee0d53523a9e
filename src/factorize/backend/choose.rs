//! Which back end can take a job, and which takes a fit.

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

/// Those that support less than the CPU does with V in memory.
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

    /// As a refusal names it.
    pub fn first_unmet(self, mut needs: impl Iterator<Item = Need>) -> Option<String> {
        let unmet = needs.find(|&need| !self.supports(need))?;
        let losses = Loss::VARIANTS.iter().filter(|&&loss| self.supports(Need::Loss(loss)));
        Some(unmet.wording(&Vec::from_iter(losses.map(Loss::to_string))))
    }
}

/// On the CPU, or shared by a group. Only a long descent is worth the GPU's own [`cuda::model`].
pub fn model_for<'a, T: Real>(setup: Setup<'a, T>, x: Factors<T>) -> Box<dyn Model<T> + 'a> {
    // A problem that has overflowed ends as it would in one process.
    match &setup.operands.own {
        Some((share, operands)) if <dyn Group>::can_send(&setup.problem) => {
            Box::new(Distributed::new(share, Setup { operands, ..setup }, x))
        }
        _ => cpu::model(setup, x),
    }
}

/// Takes part in the leader's fits, until it has no more.
pub fn follow(group: &'static dyn Group, fetch: Fetch, room: ShareLimits) {
    kernels::follow(group, fetch, room, |share, spec: ModelSpec| match spec.is_single {
        true => follow_model::<f32>(share, spec),
        false => follow_model::<f64>(share, spec),
    });
}
