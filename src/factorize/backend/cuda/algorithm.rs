//! The two algorithms that the GPU has kernels for. Each is written for one loss.

use crate::factorize::loss::Loss;
use crate::factorize::spec::Solver;

#[derive(Clone, Copy, PartialEq)]
pub enum Algorithm {
    /// Extrapolated HALS, for least squares.
    Hals,
    /// Multiplicative updates, for the Kullback-Leibler divergence.
    Multiplicative,
}

impl Algorithm {
    pub fn loss(self) -> Loss {
        match self {
            Self::Hals => Loss::Frobenius,
            Self::Multiplicative => Loss::Kl,
        }
    }

    pub fn solver(self) -> Solver {
        match self {
            Self::Hals => Solver::Ehals,
            Self::Multiplicative => Solver::Mu,
        }
    }

    /// `None` for a loss that the GPU cannot fit.
    pub fn for_loss(loss: Loss) -> Option<Self> {
        [Self::Hals, Self::Multiplicative].into_iter().find(|algorithm| algorithm.loss() == loss)
    }

    /// `None` if the GPU has no kernels for this solver's steps under this loss.
    pub fn of(loss: Loss, solver: Solver) -> Option<Self> {
        Self::for_loss(loss).filter(|algorithm| algorithm.solver() == solver)
    }
}
