//! Which jobs can leave V on the disk.

use super::cost::Inputs;
use super::params::{Params, Zeros};
use super::submission::Role;
use crate::factorize::{Loss, ModelKind, Solver, SumToOne};
use crate::study::Combine;

/// With less than this for each process, an iteration is over before its sums have gone round.
const VALUES_WORTH_A_PROCESS: usize = 1 << 19;
const LINES_WORTH_A_PROCESS: usize = 64;

impl Params {
    /// Whether a group of so many processes should share it. They share what can be streamed.
    pub fn is_for_group(&self, processes: usize, inputs: &Inputs) -> bool {
        let (v, settings) = (&inputs[&Role::Matrix], &self.settings);
        let values = if v.sparse { v.nonzeros } else { v.rows * v.cols };
        let is_large = values >= processes * VALUES_WORTH_A_PROCESS
            && v.rows.max(v.cols) >= processes * LINES_WORTH_A_PROCESS;
        // A group stops only between iterations, and a divergence reads V in each inner one.
        let most_inner = if settings.loss == Loss::Frobenius { 1000 } else { 10 };
        (self.stream || is_large && self.bar_to_streaming(inputs).is_none())
            && settings.solver_options.max_inner_iterations.is_none_or(|inner| inner <= most_inner)
    }

    /// The first of its options that needs all of V in memory.
    pub(super) fn bar_to_streaming(&self, inputs: &Inputs) -> Option<&'static str> {
        let (Self { plan, settings, .. }, v) = (self, &inputs[&Role::Matrix]);
        let fixed = inputs.iter().find(|(role, _)| role.is_fixed());
        let known = fixed
            .map(|(&role, factor)| if role == Role::FixedW { factor.cols } else { factor.rows });
        let bars = [
            (plan.chooses_rank(), "rank=auto or `ranks`; give a `rank`"),
            (plan.combine == Combine::Consensus, "a consensus; set combine=best"),
            (plan.resample, "`resample`; set resample=false"),
            (plan.bootstrap > 0, "a bootstrap; set bootstrap=0"),
            (self.preparation.weighs(), "a scale that is applied as weights; set units=prepared"),
            (self.has_weights(), "`weights` or `uncertainty`"),
            (self.zeros == Zeros::Missing, "zeros=missing"),
            (self.leaves_cells_out(v), "missing cells; missing=zero reads them as 0"),
            (v.first_negative.is_some(), "negative entries"),
            (
                matches!(settings.loss, Loss::ItakuraSaito | Loss::Beta),
                "this `loss`; use frobenius, kl or negative_binomial",
            ),
            (settings.model != ModelKind::Nmf, "model=symmetric or semi"),
            (settings.robust, "`robust`; set robust=false"),
            (settings.select, "`select`; set select=false"),
            (settings.purified().is_some(), "an `auto` L1 penalty; give a number"),
            (settings.theta > 0.0, "`theta`"),
            (settings.sum_to_one != SumToOne::None, "`sum_to_one`; use `normalize`"),
            (inputs.keys().any(|role| role.is_mask()), "`allowed_w` or `allowed_h`"),
            (
                known.is_some_and(|known| !self.is_whole(known)),
                "a factor that is only partly fixed",
            ),
            (
                ![Solver::Ehals, Solver::Mu, Solver::Bpp].contains(&settings.solver),
                "this `solver` or `stop`; leave them out",
            ),
        ];
        bars.into_iter().find(|(is_barred, _)| *is_barred).map(|(_, bar)| bar)
    }
}
