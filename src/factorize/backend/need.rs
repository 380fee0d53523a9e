//! What a job may ask of a back end. Each lists the needs that it meets, so it refuses a new one
//! until somebody has added that to its list.

use crate::factorize::loss::Loss;
use crate::factorize::spec::{ModelKind, Settings, Solver, SolverOptions};
use crate::factorize::spec::{StopRule, SumToOne};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Need {
    Streaming,
    RankSearch,
    Restarts,
    Consensus,
    Resample,
    Bootstrap,
    /// Under this loss.
    ScaleAsWeights(Loss),
    Weights,
    ZerosMissing,
    MissingCells,
    Negatives,
    Masks,
    FixedFactor,
    PartlyFixedFactor,
    Rank(usize),
    Loss(Loss),
    Model(ModelKind),
    Robust,
    Select,
    AutoL1,
    Penalties,
    Theta,
    SumToOne,
    Method {
        solver: Solver,
        loss: Loss,
        is_projection: bool,
    },
    Stop(StopRule),
    InnerTolerance,
    /// Up to so many on a subproblem of least squares.
    InnerIterations(u64),
    /// Up to so many in a row under a divergence, each of which reads V.
    InnerUpdates(u64),
}

impl Need {
    /// Those of resolved settings. `is_projection` says whether a whole factor is fixed.
    pub fn of(settings: &Settings, is_projection: bool) -> impl Iterator<Item = Self> {
        // Every field is named, so that a new one does not compile until it has been considered.
        let &Settings {
            rank,
            model,
            solver,
            solver_options,
            loss,
            robust,
            select,
            theta,
            stop,
            sum_to_one,
            // These belong to a loss.
            dispersion: _,
            beta: _,
            // These make up the penalties.
            l1_w: _,
            l1_h: _,
            l1_slack: _,
            l2_w: _,
            l2_h: _,
            penalty_form: _,
            // The driver sees to these, whatever the back end.
            init: _,
            seed: _,
            tol: _,
            max_iterations: _,
            max_seconds: _,
            target_error: _,
            precision: _,
            normalize: _,
            shrink: _,
        } = settings;
        let SolverOptions {
            max_inner_iterations,
            inner_tolerance,
            // These belong to a solver.
            memory: _,
            sigma: _,
            step: _,
            ode_tolerance: _,
            extrapolate: _,
            // The driver sees to these.
            retries: _,
            polish: _,
        } = solver_options;
        let inner =
            if loss.is_least_squares() { Self::InnerIterations } else { Self::InnerUpdates };
        [
            Some(Self::Loss(loss)),
            Some(Self::Model(model)),
            robust.then_some(Self::Robust),
            select.then_some(Self::Select),
            settings.auto_l1_side().map(|_| Self::AutoL1),
            settings.is_penalised().then_some(Self::Penalties),
            (theta > 0.0).then_some(Self::Theta),
            (sum_to_one != SumToOne::None).then_some(Self::SumToOne),
            is_projection.then_some(Self::FixedFactor),
            Some(Self::Method { solver, loss, is_projection }),
            Some(Self::Stop(stop)),
            inner_tolerance.map(|_| Self::InnerTolerance),
            max_inner_iterations.map(inner),
            Some(Self::Rank(rank)),
        ]
        .into_iter()
        .flatten()
    }

    /// As a refusal names it, with any way to do without it. The back end has these `losses`.
    pub(super) fn wording(self, losses: &[String]) -> String {
        let text = match self {
            Self::Loss(_) => return format!("this `loss`; use one of {}", losses.join(", ")),
            Self::Rank(rank) => return format!("a rank as high as {rank}; lower it"),
            Self::ScaleAsWeights(loss) => {
                return format!(
                    "a scale that is applied as weights, under loss={loss}; set units=prepared"
                );
            }
            Self::Streaming => "a V that is streamed from the disk",
            Self::RankSearch => "rank=auto or `ranks`; give a `rank`",
            Self::Restarts => "`restarts`; set restarts=1",
            Self::Consensus => "a consensus; set combine=best",
            Self::Resample => "`resample`; set resample=false",
            Self::Bootstrap => "a bootstrap; set bootstrap=0",
            Self::Weights => "`weights` or `uncertainty`",
            Self::ZerosMissing => "zeros=missing",
            Self::MissingCells => "missing cells; missing=zero reads them as 0",
            Self::Negatives => "negative entries",
            Self::Masks => "`allowed_w` or `allowed_h`",
            Self::FixedFactor => "a fixed factor",
            Self::PartlyFixedFactor => "a factor that is only partly fixed",
            Self::Model(_) => "model=symmetric or semi",
            Self::Robust => "`robust`; set robust=false",
            Self::Select => "`select`; set select=false",
            Self::AutoL1 => "an `auto` L1 penalty; give a number",
            Self::Penalties => "penalties",
            Self::Theta => "`theta`",
            Self::SumToOne => "`sum_to_one`; use `normalize`",
            Self::Method { .. } | Self::Stop(_) => "this `solver` or `stop`; leave them out",
            Self::InnerTolerance => "`inner_tolerance`; leave it out",
            Self::InnerIterations(_) | Self::InnerUpdates(_) => {
                "so many `max_inner_iterations`; leave that out"
            }
        };
        text.into()
    }
}
