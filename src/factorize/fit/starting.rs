//! The factors that a descent begins with.

use super::progress::Progress;
use crate::factorize::objective::{Factors, Objective, Operands, Pair};
use crate::factorize::spec::Init;
use crate::factorize::start::{GivenFactors, starting_factors};
use crate::kernels::Real;

pub enum Start {
    /// From `init`, and from whichever factors the user has given.
    Given(GivenFactors),
    /// From a checkpoint, or from where an earlier descent ended.
    Resumed(Factors<f64>),
    /// From random factors, in search of a better minimum.
    Retry,
}

impl Start {
    pub fn factors<T: Real>(
        self,
        objective: &Objective,
        operands: &Operands<T>,
        progress: &Progress,
    ) -> Factors<T> {
        let Objective { plan, problem, pinned, .. } = objective;
        let generate = |given, plan| {
            starting_factors(operands, *problem, pinned, given, &plan, progress.halt())
        };
        let mut x = match self {
            Self::Resumed(x) => x.cast(),
            Self::Given(given) => generate(given, **plan),
            Self::Retry => {
                // Users count their seeds up from a small number. A retry changes the high bits, so
                // that it does not repeat the start of a neighbouring seed.
                let seed = plan.seed() ^ progress.retries() << 48;
                generate(Pair::default(), plan.with_init(Init::Random).with_seed(seed))
            }
        };
        pinned.impose(&mut x);
        x
    }
}
