//! The members of the parameter `solver_options`.

use serde::{Deserialize, Serialize};

use crate::parameters::{Flag, Number, Whole, parameters};

parameters! {
    /// A solver's own constants. The catalog says which each solver has, and gives their defaults.
    #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
    pub struct SolverOptions {
        /// The most iterations on one subproblem.
        #[serde(skip_serializing_if = "Option::is_none")]
        max_inner_iterations: Option<u64> = None, Whole::<u64>::within(1..=1_000_000_000);
        /// Solves every subproblem to this projected gradient norm, in the units of the data, and
        /// does not adapt the tolerance. This is the high-accuracy mode of Han et al.
        #[serde(skip_serializing_if = "Option::is_none")]
        inner_tolerance: Option<f64> = None, Number::at_least(0.0);
        /// How many earlier objective values a nonmonotone line search remembers.
        #[serde(skip_serializing_if = "Option::is_none")]
        memory: Option<usize> = None, Whole::<usize>::within(0..=1000);
        /// The constant of sufficient decrease in a line search: σ, or γ in Han et al.
        #[serde(skip_serializing_if = "Option::is_none")]
        sigma: Option<f64> = None, Number::within(0.0..=0.99);
        /// A fixed step α for `fnma_i`, which otherwise halves its step whenever the objective would
        /// rise.
        #[serde(skip_serializing_if = "Option::is_none")]
        step: Option<f64> = None, Number::above_zero();
        /// The relative error allowed in one step of `gradient_flow`.
        #[serde(skip_serializing_if = "Option::is_none")]
        ode_tolerance: Option<f64> = None, Number::within(1e-12..=0.1);
        /// How many random starts `ehals` tries after it has converged, in search of a better local
        /// minimum. It stops trying at `target_error`.
        #[serde(skip_serializing_if = "Option::is_none")]
        retries: Option<u64> = None, Whole::<u64>::within(0..=1000);
        /// Whether `mu` extrapolates its updates under a divergence, which takes far fewer
        /// iterations.
        #[serde(skip_serializing_if = "Option::is_none")]
        extrapolate: Option<bool> = None, Flag;
        /// Whether a fit that is going slowly, or that would stop short of a minimum, goes on by
        /// solving each factor exactly. It is on for `auto` and `ehals`.
        #[serde(skip_serializing_if = "Option::is_none")]
        polish: Option<bool> = None, Flag;
    }
}
