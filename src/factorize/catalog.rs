//! The solvers by name: what each is, what it supports and how it is built.

use super::Settings;
use super::alternating::Alternating;
use super::ehals::Ehals;
use super::method::Method;
use super::nnls::pbb::Pbb;
use super::state::State;
use crate::choice::choice;
use crate::kernels::Real;

choice! {
    /// The method. `GET /solvers` describes each; a job's `params` show what `auto` chose.
    pub enum Solver { Auto, Ehals, Apbb2 }
}

choice! {
    /// Something that a solver can be asked for.
    pub enum Feature { Sparse, Theta, Frobenius }
}

impl Solver {
    /// A one-line summary, and where the method is published.
    pub fn description(self) -> (&'static str, &'static str) {
        match self {
            Self::Auto => ("Picks the fastest method that fits the request", "This service"),
            Self::Ehals => (
                "Accelerated HALS with extrapolation",
                "Gillis and Glineur 2012; Ang and Gillis 2019",
            ),
            Self::Apbb2 => (
                "Projected Barzilai-Borwein, nonmonotone search along the projected direction",
                "Han, Neumann and Prasad 2010, Algorithms 3.4 and 3.8",
            ),
        }
    }

    pub fn features(self) -> Vec<Feature> {
        vec![Feature::Sparse, Feature::Theta, Feature::Frobenius]
    }

    /// Whether `f32` serves until the error stops falling. Methods that steer by small
    /// differences of gradients or objectives need `f64` throughout.
    pub(super) fn tolerates_f32(self) -> bool {
        self == Self::Ehals
    }

    /// Whether an iteration can raise the objective, so that the best pair must be kept aside.
    pub(super) fn can_worsen(self) -> bool {
        self == Self::Ehals
    }

    pub(super) fn start<T: Real>(
        self,
        state: &State<T>,
        settings: &Settings,
    ) -> Box<dyn Method<T>> {
        match self {
            Self::Auto => unreachable!("`Settings::resolved` has replaced `auto`"),
            Self::Ehals => Box::new(Ehals::new(state)),
            Self::Apbb2 => Box::new(Alternating::new(state, settings, Pbb::new)),
        }
    }
}
