//! The combinations of parameters and matrices that are refused, each with its reason. The manual's
//! list is written from these tables. What only some solvers can do is in `method.rs`.

use super::choices::{
    Combine, Init, Missing, ModelKind, Normalize, Precision, StopRule, SumToOne, Zeros,
};
use super::parameters::Request;
use super::penalties::L1;
use super::preparation::{Scale, TopFeatures};
use super::roles::Role;
use super::shape::Shape;
use crate::kernels::Side;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    TooLarge(String),
    #[error(
        "`rank` is required: the number of components to find, or auto. `ranks=2..8` compares several."
    )]
    NoRank,
}

impl Refusal {
    pub(super) fn followed_by(self, advice: &str) -> Self {
        match self {
            Self::Conflict(why) => Self::Conflict(format!("{why}; {advice}")),
            Self::TooLarge(why) => Self::TooLarge(format!("{why}; {advice}")),
            Self::NoRank => self,
        }
    }
}

pub(super) struct Rule {
    is_broken: Test,
    /// The refusal's text. It names the cause and, where there is one, a way out.
    pub message: &'static str,
}

enum Test {
    Parameters(fn(&Request) -> bool),
    WithMatrices(fn(&Request, &Shape) -> bool),
}

/// A rule that depends only on the parameters. Those in [`OF_A_FIT`] are applied to stored jobs
/// too, so they must not refuse anything that a released version has accepted.
const fn between(is_broken: fn(&Request) -> bool, message: &'static str) -> Rule {
    Rule { is_broken: Test::Parameters(is_broken), message }
}

/// A rule that depends on the matrices. It holds only for new requests.
const fn given(is_broken: fn(&Request, &Shape) -> bool, message: &'static str) -> Rule {
    Rule { is_broken: Test::WithMatrices(is_broken), message }
}

/// Refuses with the first rule that is broken. Without a `shape`, the rules that need one pass.
pub(super) fn apply(
    rules: &[Rule],
    request: &Request,
    shape: Option<&Shape>,
) -> Result<(), Refusal> {
    let is_broken = |rule: &&Rule| match rule.is_broken {
        Test::Parameters(test) => test(request),
        Test::WithMatrices(test) => shape.is_some_and(|shape| test(request, shape)),
    };
    rules.iter().find(is_broken).map_or(Ok(()), |rule| Err(Refusal::Conflict(rule.message.into())))
}

pub(super) const OF_INPUTS: &[Rule] = &[
    between(
        |r| !r.preparation().is_none() && is_symmetric(r),
        "model=symmetric treats rows and columns alike; set top_features=all and scale=none",
    ),
    given(
        |r, shape| {
            r.scale != Scale::None && (shape.has(Role::Weights) || shape.has(Role::Uncertainty))
        },
        "`weights` and `uncertainty` are for the cells as they were uploaded, and already say how much each counts; set scale=none",
    ),
    between(
        |r| r.preparation().weighs() && r.scale == Scale::LogNormalized,
        "a logarithm cannot be applied as weights; set units=prepared",
    ),
    given(
        |r, shape| {
            shape.signed
                && (r.top_features != TopFeatures::All
                    || ![Scale::None, Scale::UnitVariance].contains(&r.scale))
        },
        "a sample's total means nothing with negative entries; set top_features=all, and scale=none or unit_variance",
    ),
    between(
        |r| (r.missing, r.zeros) == (Missing::Zero, Zeros::Missing),
        "missing=zero and zeros=missing undo each other; give one of them",
    ),
    given(
        |_, shape| shape.has(Role::W0) && shape.has(Role::FixedW),
        "give `w0` or `fixed_w`, not both",
    ),
    given(
        |_, shape| shape.has(Role::H0) && shape.has(Role::FixedH),
        "give `h0` or `fixed_h`, not both",
    ),
    given(
        |_, shape| shape.has(Role::FixedW) && shape.has(Role::FixedH),
        "give `fixed_w` or `fixed_h`, not both",
    ),
    given(
        |_, shape| shape.has(Role::Weights) && shape.has(Role::Uncertainty),
        "give `weights` or `uncertainty`, not both",
    ),
    between(|r| r.rank.is_some() && r.ranks.is_some(), "give `rank` or `ranks`, not both"),
    given(
        |r, shape| is_symmetric(r) && shape.has(Role::H0),
        "model=symmetric makes H the transpose of W; give only `w0`",
    ),
    given(
        |_, shape| shape.fixed == Some(Side::W) && shape.has(Role::AllowedW),
        "`allowed_w` names the fixed factor; it can act only on the free one",
    ),
    given(
        |_, shape| shape.fixed == Some(Side::H) && shape.has(Role::AllowedH),
        "`allowed_h` names the fixed factor; it can act only on the free one",
    ),
];

pub(super) const OF_A_FIT: &[Rule] = &[
    given(
        |r, shape| r.select && shape.fixed_components().is_none(),
        "`select` chooses among fixed parts; give `fixed_w` or `fixed_h`, or leave it out",
    ),
    given(
        |r, shape| {
            (shape.pins_entries() || r.select)
                && (has_sums(r) || is_symmetric(r) || is_approximate(r) || r.theta > 0.0)
        },
        "a partly fixed factor, `allowed_w`, `allowed_h` and `select` take none of `sum_to_one`, `theta`, model=symmetric and stop=approximate_gradient",
    ),
    between(
        |r| r.select && (r.model == ModelKind::Semi || r.target_error.is_some()),
        "`select` takes neither model=semi nor `target_error`",
    ),
    given(
        |r, shape| {
            has_auto_l1(r) && (shape.fixed_components().is_some() || r.target_error.is_some())
        },
        "an `auto` L1 penalty trades error for purer parts, so it takes neither fixed parts nor `target_error`; give a number, or for fixed parts select=true",
    ),
    between(
        |r| r.penalties().any_plain() && has_auto_l1(r),
        "an `auto` L1 penalty needs penalty_form=invariant; give a number, or leave `penalty_form` out",
    ),
    between(
        |r| r.penalties().any_plain() && (is_normalized(r) || r.sum_to_one == SumToOne::WColumns),
        "a plain penalty sets the scale of each component, so it takes neither `normalize` nor sum_to_one=w_columns; leave one out",
    ),
    between(
        |r| r.l1_slack.is_some() && !has_auto_l1(r),
        "`l1_slack` applies to l1_w=auto and l1_h=auto; leave it out",
    ),
    given(
        |r, shape| shape.signed && (is_symmetric(r) || is_divergence(r)),
        "negative entries need loss=frobenius, and model=nmf or semi",
    ),
    given(
        |r, shape| shape.has_whole_factor() && r.init != Init::Auto,
        "`init` has no effect when a factor is given; leave one out",
    ),
    between(
        |r| is_normalized(r) && r.theta > 0.0,
        "`normalize` would change W·S·H when `theta` is above 0; use `sum_to_one`, or leave it out",
    ),
    given(
        |r, shape| is_normalized(r) && shape.fixed_components().is_some(),
        "`normalize` would change the fixed factor; leave it out",
    ),
    between(
        |r| is_normalized(r) && has_sums(r),
        "`normalize` would undo `sum_to_one`; give one of them",
    ),
    given(
        |r, shape| has_sums(r) && r.sum_to_one.side() == shape.fixed,
        "`sum_to_one` names the fixed factor; it can constrain only the free one",
    ),
    given(
        |r, shape| is_approximate(r) && (is_divergence(r) || shape.weighted || is_symmetric(r)),
        "stop=approximate_gradient needs loss=frobenius, without weights, missing cells or model=symmetric; use another rule",
    ),
    between(
        |r| has_sums(r) && is_divergence(r),
        "`sum_to_one` needs loss=frobenius; `normalize` works with any loss",
    ),
    given(
        |r, shape| has_sums(r) && shape.weighted,
        "`sum_to_one` cannot be combined with weights or missing cells; use `normalize`, or missing=zero",
    ),
    between(
        |r| r.loss.properties().needs_f64 && r.precision == Precision::F32,
        "this `loss` needs the range of f64; leave `precision` out",
    ),
    between(
        |r| r.beta.is_some() != r.loss.has_beta(),
        "`beta` and loss=beta go together; give `beta` alone, or another `loss` alone",
    ),
    between(
        |r| r.solver_options.extrapolate.is_some() && !is_divergence(r),
        "`extrapolate` does not apply to loss=frobenius; leave it out",
    ),
    between(
        |r| r.robust && r.target_error.is_some(),
        "`target_error` counts the outliers that `robust` discounts; give one of them",
    ),
    between(
        |r| r.dispersion.is_some() && !r.loss.has_dispersion(),
        "`dispersion` needs loss=negative_binomial; add that, or leave it out",
    ),
    between(
        |r| r.solver_options.polish == Some(true) && !r.stop.allows_polish(r.precision),
        "`polish` needs stop=progress and the digits of f64; leave it out, or `stop` and `precision`",
    ),
    given(
        |r, shape| r.is_restarted() && shape.has_whole_factor(),
        "`restarts`, `ranks` and rank=auto make starts of their own; leave them out when a whole factor is given",
    ),
    between(
        |r| r.penalties().any() && r.theta > 0.0,
        "with `theta` above 0 a component could escape a penalty through the smoothing; give one of them",
    ),
    given(
        |r, shape| shape.fixed.is_some_and(|side| r.penalties().act_on(side)),
        "a penalty names the fixed factor; it can act only on the free one",
    ),
    between(
        |r| r.model != ModelKind::Nmf && is_divergence(r),
        "model=symmetric and model=semi need loss=frobenius",
    ),
    between(
        |r| is_symmetric(r) && (r.penalties().any() || r.theta > 0.0),
        "model=symmetric takes neither a penalty nor `theta`; leave them out",
    ),
    between(
        |r| is_symmetric(r) && (is_normalized(r) || has_sums(r)),
        "model=symmetric makes H the transpose of W, so neither can be normalized or summed to one",
    ),
    given(
        |r, shape| is_symmetric(r) && shape.fixed.is_some(),
        "model=symmetric makes H the transpose of W, so neither can be fixed",
    ),
    given(
        |r, shape| is_symmetric(r) && shape.weighted,
        "model=symmetric takes neither weights nor missing cells; set missing=zero, or use model=nmf",
    ),
    between(
        |r| r.model == ModelKind::Semi && needs_nonnegative_w(r),
        "W has any sign under model=semi, so `l1_w`, normalize=w_l1, w_mean and w_fractions, and sum_to_one=w_columns do not apply; those of H do",
    ),
];

pub(super) const OF_A_STUDY: &[Rule] = &[
    between(
        |r| r.searches_for_rank() && (is_symmetric(r) || has_sums(r)),
        "model=symmetric and `sum_to_one` cannot hold cells out, which rank=auto needs; use `ranks` with restarts=10",
    ),
    between(
        |r| r.given_ranks().len() > 1 && r.restarts == 1 && (is_symmetric(r) || has_sums(r)),
        "model=symmetric and `sum_to_one` cannot hold cells out, so `ranks` goes by how far the starts agree; add restarts=10",
    ),
    between(
        |r| r.max_rank.or(r.min_rank).is_some() && !r.searches_for_rank(),
        "a `min_rank` or `max_rank` applies to rank=auto; leave it out",
    ),
    between(
        |r| r.max_rank.is_some_and(|most| most < r.min_rank.unwrap_or(1)),
        "`max_rank` is below `min_rank`, or below the number of fixed parts; raise it",
    ),
    between(
        |r| r.restarts == 1 && (r.combine == Combine::Consensus || r.resample),
        "combine=consensus and `resample` need several starts; add restarts=10",
    ),
    between(
        |r| r.block > 1 && !resamples(r),
        "`block` applies to `bootstrap` and `resample`; leave it out",
    ),
    given(
        |r, shape| resamples(r) && shape.fixed.is_none() && 2 * r.block > samples(r, shape),
        "there must be samples for two blocks or more; lower `block`, or check that `samples` names their axis",
    ),
    between(
        |r| matches_parts(r) && is_symmetric(r),
        "model=symmetric has no samples and no usages, so it takes no consensus, `resample` or `bootstrap`",
    ),
    between(
        |r| matches_parts(r) && r.theta > 0.0,
        "`theta` ties the scales of the components together, so that those of two fits cannot be matched; it takes no consensus, `resample` or `bootstrap`",
    ),
    given(
        |r, shape| {
            matches_parts(r)
                && shape.fixed.is_none()
                && r.sum_to_one == SumToOne::HColumns
                && r.usages() == Side::W
        },
        "sum_to_one=h_columns makes the columns the samples; set samples=columns",
    ),
];

fn is_symmetric(request: &Request) -> bool {
    request.model == ModelKind::Symmetric
}

fn is_divergence(request: &Request) -> bool {
    !request.loss.is_least_squares()
}

fn is_normalized(request: &Request) -> bool {
    request.normalize != Normalize::None
}

fn has_sums(request: &Request) -> bool {
    request.sum_to_one != SumToOne::None
}

fn has_auto_l1(request: &Request) -> bool {
    request.penalties().auto_l1_side().is_some()
}

fn is_approximate(request: &Request) -> bool {
    request.stop == StopRule::ApproximateGradient
}

/// Whether the request uses the sum of W's entries as a measure of their size, which makes sense
/// only if they are nonnegative.
fn needs_nonnegative_w(request: &Request) -> bool {
    request.l1_w != L1::NONE
        || matches!(request.normalize, Normalize::WL1 | Normalize::WMean | Normalize::WFractions)
        || request.sum_to_one == SumToOne::WColumns
}

fn resamples(request: &Request) -> bool {
    request.resample || request.bootstrap > 0
}

/// Whether the parts of different fits must be matched, and usages fitted to them afresh.
fn matches_parts(request: &Request) -> bool {
    request.combine == Combine::Consensus || resamples(request)
}

/// The number of samples. If some parts are fixed, the samples lie along the other factor.
fn samples(request: &Request, shape: &Shape) -> usize {
    match shape.fixed_components() {
        Some(parts) => parts.of((shape.cols, shape.rows)),
        None => request.usages().of((shape.rows, shape.cols)),
    }
}
