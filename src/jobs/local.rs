//! A job that is not stored, checked and prepared as a submission would be.

use std::collections::BTreeMap;

use super::admission::warnings;
use super::assembly::{Data, Factors, Sources};
use super::checks::cells::CellRules;
use super::checks::factors;
use super::checks::labels::lay;
use super::checks::validate::validate;
use super::error::{Code, Error};
use super::fields::Fields;
use super::limits::Limits;
use super::plan::Plan;
use super::request::ParsedRequest;
use super::submission::Inputs;
use crate::factorize::Role;
use crate::factorize::{Device, Request};
use crate::factorize::{FitResult, other};
use crate::matrix::Labelled;
use crate::store::MatrixInfo;
use crate::warning::Warning;

pub type Matrices = BTreeMap<Role, Labelled>;

pub struct LocalJob {
    pub plan: Plan,
    pub data: Data,
    pub factors: Factors,
    /// What its preparation has learned, as a projection takes it.
    pub statistics: Option<Labelled>,
    pub warnings: Vec<Warning>,
}

impl LocalJob {
    pub fn new(matrices: Matrices, mut fields: Fields) -> Result<Self, Error> {
        let mut parsed =
            ParsedRequest::take(&mut fields, &Vec::from_iter(matrices.keys().copied()))?;
        fields.finish()?;
        if parsed.request.stream {
            return Err(Code::UnsupportedCombination
                .because("`stream` needs a stored matrix; use `nmf fit` or the service"));
        }
        if parsed.request.device == Device::Gpu {
            return Err(Code::NoGpu.because(
                "the Rust library fits on the CPU; for device=gpu use `nmf fit` or the service",
            ));
        }
        let inputs = described(&matrices);
        parsed.request.orient(&inputs)?;
        let requested = parsed.request.clone();
        Self::checked(matrices, inputs, &requested, |laid| parsed.validate(laid, &Limits::NONE))
    }

    /// Finds the usages of new samples, under the model of a job with these `plan` and this `result`.
    /// `matrices` have its parts as the fixed factor, and its statistics.
    pub fn projection(matrices: Matrices, plan: &Plan, result: &FitResult) -> Result<Self, Error> {
        let mut requested = plan.projection(result);
        let inputs = described(&matrices);
        requested.orient(&inputs)?;
        Self::checked(matrices, inputs, &requested, |laid| {
            validate(requested.clone(), laid, &Limits::NONE)
        })
    }

    fn checked(
        mut matrices: Matrices,
        inputs: Inputs,
        requested: &Request,
        validate: impl FnOnce(&Inputs) -> Result<Plan, Error>,
    ) -> Result<Self, Error> {
        let labels = matrices.iter().map(|(&role, input)| (role, input.labels.clone())).collect();
        let v = matrices.remove(&Role::Matrix).expect("it has been oriented");
        let statistics = match matrices.remove(&Role::Statistics) {
            Some(given) => Some(requested.given_statistics(given)?),
            None => (!requested.preparation().is_none()).then(|| requested.learn(&v)),
        };
        let features =
            statistics.as_ref().map(|statistics| (other(requested.usages()), statistics));
        let laid = lay(&inputs, &labels, features, requested.given_rank())?;
        let plan = validate(&laid.inputs)?;

        let mut take = |role| (role, matrices.remove(&role).expect("the parameters name it"));
        let weights = plan.inputs.reliability().map(|(role, _)| take(role));
        let factors = Vec::from_iter(plan.inputs.factors().map(|(role, _)| take(role)));
        let (rules, fixed) =
            (CellRules::of(&plan), factors.iter().find(|(role, _)| role.is_fixed()));
        if factors::applies(&plan) {
            factors::check(&plan, &laid.frame, factors.clone(), &v, weights.as_ref())?;
        }
        rules.check_within(&laid.frame, &v, weights.clone())?;

        let fixed = fixed.and_then(|(role, fixed)| Some((role.side()?, fixed.labels.clone())));
        let learned = statistics.as_ref().map(|statistics| statistics.to_matrix());
        let data = Sources { v, weights, fixed, statistics }.data(&plan);
        Ok(Self {
            factors: Factors::new(factors, &data.frame, &plan),
            warnings: [warnings(&plan, &inputs), laid.warnings].concat(),
            statistics: learned,
            data,
            plan,
        })
    }
}

fn described(matrices: &Matrices) -> Inputs {
    matrices.iter().map(|(&role, input)| (role, MatrixInfo::of(input))).collect()
}
