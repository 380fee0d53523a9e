//! The things that a job may ask of a back end. Each back end lists those that it supports, so it
//! refuses a new one until that is added to its list.

use crate::factorize::loss::Loss;
use crate::factorize::spec::{Combine, ModelKind, Request, Solver, SolverOptions, Zeros};
use crate::factorize::spec::{StopRule, SumToOne};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Need {
    Streaming,
    RankSearch,
    Restarts,
    Consensus,
    Resample,
    Bootstrap,
    /// `scale` is applied as weights (units=uploaded), under this loss.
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
    /// Up to this many inner iterations on a subproblem of least squares.
    InnerIterations(u64),
    /// Up to this many updates of one factor in a row under a divergence. Each of them reads V.
    InnerUpdates(u64),
}

impl Need {
    /// The needs of a `request` whose defaults have been filled in, except for those that depend on
    /// its matrices. `is_projection` says whether a whole factor is fixed.
    pub fn of(request: &Request, is_projection: bool) -> impl Iterator<Item = Self> + use<> {
        // Every parameter is named here, so that a new one does not compile until it has been
        // considered.
        let &Request {
            stream,
            restarts,
            combine,
            resample,
            bootstrap,
            zeros,
            model,
            solver,
            solver_options,
            loss,
            robust,
            select,
            theta,
            stop,
            sum_to_one,
            // These are read through the request's methods below.
            rank: _,
            min_rank: _,
            max_rank: _,
            ranks: _,
            top_features: _,
            scale: _,
            units: _,
            l1_w: _,
            l1_h: _,
            l1_slack: _,
            l2_w: _,
            l2_h: _,
            penalty_form: _,
            // These are part of a loss.
            dispersion: _,
            beta: _,
            // What these ask for depends on the cells of V.
            missing: _,
            negatives: _,
            // These act outside the steps of a fit, and so work with every back end.
            preset: _,
            block: _,
            samples: _,
            device: _,
            init: _,
            seed: _,
            tol: _,
            max_iterations: _,
            max_seconds: _,
            target_error: _,
            precision: _,
            normalize: _,
            shrink: _,
        } = request;
        let SolverOptions {
            max_inner_iterations,
            inner_tolerance,
            // These are part of a solver.
            memory: _,
            sigma: _,
            step: _,
            ode_tolerance: _,
            extrapolate: _,
            // These act outside the solver's steps.
            retries: _,
            polish: _,
        } = solver_options;
        let penalties = request.penalties();
        let inner =
            if loss.is_least_squares() { Self::InnerIterations } else { Self::InnerUpdates };
        [
            stream.then_some(Self::Streaming),
            request.chooses_rank().then_some(Self::RankSearch),
            (restarts > 1).then_some(Self::Restarts),
            (combine == Combine::Consensus).then_some(Self::Consensus),
            resample.then_some(Self::Resample),
            (bootstrap > 0).then_some(Self::Bootstrap),
            request.preparation().weighs().then_some(Self::ScaleAsWeights(loss)),
            (zeros == Zeros::Missing).then_some(Self::ZerosMissing),
            Some(Self::Loss(loss)),
            Some(Self::Model(model)),
            robust.then_some(Self::Robust),
            select.then_some(Self::Select),
            penalties.auto_l1_side().map(|_| Self::AutoL1),
            penalties.any().then_some(Self::Penalties),
            (theta > 0.0).then_some(Self::Theta),
            (sum_to_one != SumToOne::None).then_some(Self::SumToOne),
            is_projection.then_some(Self::FixedFactor),
            Some(Self::Method { solver, loss, is_projection }),
            Some(Self::Stop(stop)),
            inner_tolerance.map(|_| Self::InnerTolerance),
            max_inner_iterations.map(inner),
            request.highest_rank().map(Self::Rank),
        ]
        .into_iter()
        .flatten()
    }

    /// The words in which a refusal names this need, with advice on how to do without it if there
    /// is any. `losses` are those that the back end supports.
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
