//! A job's parameters: how they are taken from a request, and how they are shown once resolved.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::error::Error;
use super::fields::{Fields, parse_whole, shown};
use super::presets::Preset;
use super::submission::Role;
use crate::choice::choice;
use crate::factorize::{
    Dispersion, FitResult, L1, Loss, Observations, PenaltyForm, Reliability, Settings,
    SolverOptions, other,
};
use crate::kernels::Side;
use crate::matrix::{MAX_DIMENSION, Matrix};
use crate::prepare::{Gaps, Preparation, Table, TopFeatures};
use crate::store::MatrixInfo;
use crate::study::{Combine, Plan, Rank};

/// The starts of a consensus, unless `restarts` says.
const CONSENSUS_STARTS: u64 = 10;

choice! {
    /// What blank and NA cells mean. `ignore` leaves them out of the loss; `zero` reads them as 0.
    pub enum Missing { Ignore, Zero }
}

choice! {
    /// What zeros mean. With `missing`, zero and unlisted cells are left out of the loss, as
    /// ratings need, and a sparse matrix stays sparse.
    #[derive(Default)]
    pub enum Zeros { #[default] Count, Missing }
}

choice! {
    /// What negative entries of V mean. With `keep` they are noise, and W and H stay nonnegative.
    /// `auto` keeps them if there is an `uncertainty` or model=semi, and else refuses them.
    #[derive(Default)]
    pub enum Negatives { #[default] Auto, Keep, Refuse }
}

choice! {
    /// Where the fit runs. `auto` takes a GPU if there is one that supports the job and is faster.
    /// `gpu` is refused, with the reason, where it cannot be had.
    #[derive(Default)]
    pub enum Device { #[default] Auto, Cpu, Gpu }
}

/// Every value as resolved. Posting them again repeats the run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Params {
    #[serde(flatten)]
    pub inputs: InputIds,
    #[serde(default)]
    pub preset: Preset,
    #[serde(flatten)]
    pub preparation: Preparation,
    #[serde(flatten)]
    pub plan: Plan,
    #[serde(flatten)]
    pub settings: Settings,
    pub missing: Missing,
    #[serde(default)]
    pub zeros: Zeros,
    #[serde(default)]
    pub negatives: Negatives,
    /// Whether V stays on the disk, and is read in blocks at each iteration.
    #[serde(default)]
    pub stream: bool,
    #[serde(default)]
    pub device: Device,
}

impl Params {
    /// As they were asked for.
    pub(super) fn unchecked(requested: Requested, inputs: InputIds) -> Self {
        let Requested {
            preset,
            preparation,
            plan,
            settings,
            missing,
            zeros,
            negatives,
            stream,
            device,
        } = requested;
        Self {
            inputs,
            preset,
            preparation,
            plan,
            settings,
            missing,
            zeros,
            negatives,
            stream,
            device,
        }
    }

    pub(super) fn leaves_cells_out(&self, v: &MatrixInfo) -> bool {
        self.zeros == Zeros::Missing || (v.missing > 0 && self.missing == Missing::Ignore)
    }

    pub fn has_masks(&self) -> bool {
        self.inputs.factors().any(|(role, _)| role.is_mask())
    }

    pub fn has_weights(&self) -> bool {
        self.inputs.reliability().is_some() || self.preparation.weighs()
    }

    /// Whether a fixed factor of so many components is the whole of that factor.
    pub fn is_whole(&self, components: usize) -> bool {
        self.plan.given_rank() == Some(components)
    }

    /// The factor that holds the parts. A fixed one does.
    pub(super) fn parts(&self) -> Side {
        self.inputs.fixed().map_or(other(self.plan.usages()), |(side, _)| side)
    }

    /// With the features that are prepared.
    pub(super) fn table<'a>(&self, v: &'a Matrix) -> Table<'a> {
        table(v, &self.plan, self.missing, self.zeros)
    }

    /// V with its weights, as these parameters read its blanks and its zeros.
    pub fn observations(&self, mut v: Matrix, reliability: Option<Reliability>) -> Observations {
        if self.missing == Missing::Zero {
            v.zero_missing();
        }
        match self.zeros {
            Zeros::Count => Observations::new(v, reliability, self.settings.loss),
            Zeros::Missing => Observations::of_nonzeros(v, reliability, self.settings.loss),
        }
    }
}

pub(super) fn table<'a>(v: &'a Matrix, plan: &Plan, missing: Missing, zeros: Zeros) -> Table<'a> {
    let gaps = Gaps {
        blanks_are_zeros: missing == Missing::Zero,
        zeros_are_missing: zeros == Zeros::Missing,
    };
    Table { v, features: other(plan.usages()), gaps }
}

/// Each is a matrix id, `<job id>/w` or `<job id>/h`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct InputIds {
    /// A stored V: a matrix id, `<job id>/w` or `<job id>/h`.
    pub matrix_id: String,
    /// A stored start for W.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub w0_id: Option<String>,
    /// A stored start for H.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub h0_id: Option<String>,
    /// A stored W to hold fixed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fixed_w_id: Option<String>,
    /// A stored H to hold fixed: `<job id>/h` projects new rows onto that job's components.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fixed_h_id: Option<String>,
    /// A stored mask: where it is 0, so is W.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed_w_id: Option<String>,
    /// A stored mask: where it is 0, so is H.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed_h_id: Option<String>,
    /// Stored weights, one for each cell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weights_id: Option<String>,
    /// Stored uncertainties U, one for each cell, for weights of 1/U².
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uncertainty_id: Option<String>,
    /// What `top_features` and `scale` learned in another job. A projection on that job's parts sets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub statistics_id: Option<String>,
}

impl InputIds {
    pub(super) fn from_fn(id: impl Fn(Role) -> Option<String>) -> Self {
        Self {
            matrix_id: id(Role::Matrix).unwrap_or_default(),
            w0_id: id(Role::W0),
            h0_id: id(Role::H0),
            fixed_w_id: id(Role::FixedW),
            fixed_h_id: id(Role::FixedH),
            allowed_w_id: id(Role::AllowedW),
            allowed_h_id: id(Role::AllowedH),
            weights_id: id(Role::Weights),
            uncertainty_id: id(Role::Uncertainty),
            statistics_id: id(Role::Statistics),
        }
    }

    /// The inputs that have the shape of a factor, with their roles.
    pub fn factors(&self) -> impl Iterator<Item = (Role, &str)> {
        let ids = [
            (Role::FixedW, &self.fixed_w_id),
            (Role::FixedH, &self.fixed_h_id),
            (Role::W0, &self.w0_id),
            (Role::H0, &self.h0_id),
            (Role::AllowedW, &self.allowed_w_id),
            (Role::AllowedH, &self.allowed_h_id),
        ];
        ids.into_iter().filter_map(|(role, id)| Some((role, id.as_deref()?)))
    }

    /// The role and the id of the weights or the uncertainties.
    pub fn reliability(&self) -> Option<(Role, &str)> {
        let weights = self.weights_id.as_deref().map(|id| (Role::Weights, id));
        weights.or(self.uncertainty_id.as_deref().map(|id| (Role::Uncertainty, id)))
    }

    /// The side and the id of the factor that is fixed, wholly or in part.
    pub fn fixed(&self) -> Option<(Side, &str)> {
        self.factors()
            .find(|(role, _)| role.is_fixed())
            .and_then(|(role, id)| Some((role.side()?, id)))
    }
}

/// The parameters of a request, each valid by itself but not yet checked against the matrices.
#[derive(Clone, PartialEq)]
pub(super) struct Requested {
    pub preset: Preset,
    pub preparation: Preparation,
    pub plan: Plan,
    /// Its rank is not set yet.
    pub settings: Settings,
    pub missing: Missing,
    pub zeros: Zeros,
    pub negatives: Negatives,
    pub stream: bool,
    pub device: Device,
}

impl Requested {
    /// For the usages of new samples, under the model of a job with these `params` and this `result`.
    pub fn projection(params: &Params, result: &FitResult) -> Self {
        let Params { preparation, missing, zeros, negatives, .. } = *params;
        let mut settings = params.settings.for_projection(other(params.plan.usages()));
        settings.dispersion = result.dispersion.map(Dispersion::Given);
        let plan = Plan {
            rank: None,
            min_rank: None,
            max_rank: None,
            ranks: None,
            restarts: 1,
            combine: Combine::Best,
            resample: false,
            bootstrap: 0,
            block: 1,
            samples: params.plan.samples,
        };
        Self {
            preset: Preset::None,
            preparation,
            plan,
            settings,
            missing,
            zeros,
            negatives,
            stream: false,
            device: Device::Auto,
        }
    }

    pub fn take(fields: &mut Fields) -> Result<Self, Error> {
        const ANY: RangeInclusive<u64> = 0..=u64::MAX;
        let default = Settings::new(0);
        let plan = take_plan(fields)?;
        let penalty_form = fields.choice("penalty_form")?.unwrap_or_default();
        // A plain penalty has the units of V.
        let strengths = 0.0..=if penalty_form == PenaltyForm::Plain { 1e150 } else { 1e6 };
        let expected = format!("auto, or a number from 0 to {}", shown(*strengths.end()));
        let mut l1 = |name| fields.take(name, &expected, |text| parse_l1(text, &strengths));
        let (l1_w, l1_h) = (l1("l1_w")?.unwrap_or(L1::NONE), l1("l1_h")?.unwrap_or(L1::NONE));
        let mut l2 =
            |name| fields.number(name, strengths.clone()).map(|value| value.unwrap_or(0.0));
        let (l2_w, l2_h) = (l2("l2_w")?, l2("l2_h")?);
        let stop = fields.choice("stop")?.unwrap_or(default.stop);
        let beta = fields.number("beta", -10.0..=10.0)?;
        let implied_loss = if beta.is_some() { Loss::Beta } else { default.loss };
        let settings = Settings {
            rank: 0,
            beta,
            l1_w,
            l1_h,
            l1_slack: fields.number("l1_slack", 0.0..=10.0)?,
            l2_w,
            l2_h,
            penalty_form,
            model: fields.choice("model")?.unwrap_or(default.model),
            solver: fields.choice("solver")?.unwrap_or(default.solver),
            solver_options: fields.object("solver_options", take_options)?.unwrap_or_default(),
            loss: fields.choice("loss")?.unwrap_or(implied_loss),
            dispersion: fields.take(
                "dispersion",
                "auto, or a number from 1e-12 to 1e6",
                parse_dispersion,
            )?,
            robust: fields.flag("robust")?.unwrap_or(default.robust),
            select: fields.flag("select")?.unwrap_or(default.select),
            theta: fields.number("theta", 0.0..=1.0)?.unwrap_or(default.theta),
            init: fields.choice("init")?.unwrap_or(default.init),
            seed: fields.whole("seed", ANY)?.unwrap_or(default.seed),
            stop,
            tol: fields.number("tol", 0.0..=1.0)?.unwrap_or(stop.default_tol()),
            max_iterations: fields.whole("max_iterations", ANY)?.unwrap_or(default.max_iterations),
            max_seconds: fields.number("max_seconds", f64::MIN_POSITIVE..=f64::MAX)?,
            target_error: fields.number("target_error", 0.0..=f64::MAX)?,
            precision: fields.choice("precision")?.unwrap_or(default.precision),
            normalize: fields.choice("normalize")?.unwrap_or(default.normalize),
            shrink: fields.choice("shrink")?.unwrap_or(default.shrink),
            sum_to_one: fields.choice("sum_to_one")?.unwrap_or(default.sum_to_one),
        };
        Ok(Self {
            preset: fields.choice("preset")?.unwrap_or_default(),
            preparation: take_preparation(fields)?,
            plan,
            settings,
            missing: fields.choice("missing")?.unwrap_or(Missing::Ignore),
            zeros: fields.choice("zeros")?.unwrap_or_default(),
            negatives: fields.choice("negatives")?.unwrap_or_default(),
            stream: fields.flag("stream")?.unwrap_or(false),
            device: fields.choice("device")?.unwrap_or_default(),
        })
    }
}

fn take_preparation(fields: &mut Fields) -> Result<Preparation, Error> {
    let top =
        fields.take("top_features", "a whole number, 1 or more, or all", |text| match text {
            "all" => Some(TopFeatures::ALL),
            _ => parse_whole(text)
                .filter(|&count| count >= 1)
                .map(|count| TopFeatures::Count(count as usize)),
        })?;
    Ok(Preparation {
        top_features: top.unwrap_or_default(),
        scale: fields.choice("scale")?.unwrap_or_default(),
        units: fields.choice("units")?.unwrap_or_default(),
    })
}

fn take_plan(fields: &mut Fields) -> Result<Plan, Error> {
    let rank = fields.take("rank", "a whole number, 1 or more, or auto", |text| match text {
        "auto" => Some(Rank::AUTO),
        _ => parse_whole(text).filter(|&rank| rank >= 1).map(|rank| Rank::Given(rank as usize)),
    })?;
    let combine = fields.choice("combine")?.unwrap_or_default();
    let starts = if combine == Combine::Consensus { CONSENSUS_STARTS } else { 1 };
    Ok(Plan {
        rank,
        combine,
        min_rank: fields.whole("min_rank", 1..=u16::MAX.into())?.map(|rank| rank as usize),
        max_rank: fields.whole("max_rank", 1..=u64::MAX)?.map(|rank| rank as usize),
        ranks: fields.take(
            "ranks",
            "a range such as 2..8, or a list such as 2,4,8",
            parse_ranks,
        )?,
        restarts: fields.whole("restarts", 1..=u64::MAX)?.unwrap_or(starts) as usize,
        resample: fields.flag("resample")?.unwrap_or(false),
        bootstrap: fields.whole("bootstrap", 0..=u64::MAX)?.unwrap_or(0) as usize,
        block: fields.whole("block", 1..=MAX_DIMENSION as u64)?.unwrap_or(1) as usize,
        samples: fields.choice("samples")?.unwrap_or_default(),
    })
}

fn take_options(fields: &mut Fields) -> Result<SolverOptions, Error> {
    Ok(SolverOptions {
        max_inner_iterations: fields.whole("max_inner_iterations", 1..=1_000_000_000)?,
        inner_tolerance: fields.number("inner_tolerance", 0.0..=f64::MAX)?,
        memory: fields.whole("memory", 0..=1000)?.map(|memory| memory as usize),
        sigma: fields.number("sigma", 0.0..=0.99)?,
        step: fields.number("step", f64::MIN_POSITIVE..=f64::MAX)?,
        ode_tolerance: fields.number("ode_tolerance", 1e-12..=0.1)?,
        retries: fields.whole("retries", 0..=1000)?,
        extrapolate: fields.flag("extrapolate")?,
        polish: fields.flag("polish")?,
    })
}

fn parse_l1(text: &str, strengths: &RangeInclusive<f64>) -> Option<L1> {
    match text {
        "auto" => Some(L1::AUTO),
        _ => text.parse().ok().filter(|strength| strengths.contains(strength)).map(L1::Given),
    }
}

fn parse_dispersion(text: &str) -> Option<Dispersion> {
    match text {
        "auto" => Some(Dispersion::AUTO),
        _ => text
            .parse()
            .ok()
            .filter(|alpha| Dispersion::RANGE.contains(alpha))
            .map(Dispersion::Given),
    }
}

/// Ranks and ranges with commas between, as text or as a JSON array. They come out ascending.
fn parse_ranks(text: &str) -> Option<Vec<usize>> {
    let mut ranks = BTreeSet::new();
    let list =
        text.trim().strip_prefix('[').and_then(|list| list.strip_suffix(']')).unwrap_or(text);
    for item in list.split(',').take(usize::from(u16::MAX)) {
        let (low, high) = item.split_once("..").unwrap_or((item, item));
        let [low, high] = [low, high].map(|end| end.trim().parse::<u16>().ok().map(usize::from));
        ranks
            .extend(Some(low?..=high?).filter(|range| {
                *range.start() >= 1 && !range.is_empty() && ranks.len() < 10_000
            })?);
    }
    Some(ranks.into_iter().collect())
}
