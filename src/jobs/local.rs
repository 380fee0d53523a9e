//! A job for the Rust library. It is checked and prepared as a submission is, but never stored.

use std::collections::BTreeMap;

use super::admission::warnings;
use super::assembly::{Data, Factors, Sources};
use super::checks::cells::CellRules;
use super::checks::factors;
use super::checks::labels::align_inputs;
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
    /// The statistics that the preparation has learned, in the form of an input for a later
    /// projection.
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
        let inputs = input_infos(&matrices);
        parsed.request.resolve_sample_axis(&inputs)?;
        let request = parsed.request.clone();
        Self::checked(matrices, inputs, &request, |aligned| parsed.validate(aligned, &Limits::NONE))
    }

    /// Makes the job that finds the usages of new samples, under the model of an earlier job with
    /// this `plan` and `result`. `matrices` must hold that job's parts as the fixed factor, and its
    /// statistics if it had any.
    pub fn projection(matrices: Matrices, plan: &Plan, result: &FitResult) -> Result<Self, Error> {
        let mut request = plan.projection(result);
        let inputs = input_infos(&matrices);
        request.resolve_sample_axis(&inputs)?;
        Self::checked(matrices, inputs, &request, |aligned| {
            validate(request.clone(), aligned, &Limits::NONE)
        })
    }

    fn checked(
        mut matrices: Matrices,
        inputs: Inputs,
        request: &Request,
        validate: impl FnOnce(&Inputs) -> Result<Plan, Error>,
    ) -> Result<Self, Error> {
        let labels = matrices.iter().map(|(&role, input)| (role, input.labels.clone())).collect();
        let v = matrices.remove(&Role::Matrix).expect("it has been oriented");
        let statistics = match matrices.remove(&Role::Statistics) {
            Some(given) => Some(request.given_statistics(given)?),
            None => (!request.preparation().is_none()).then(|| request.learn_statistics(&v)),
        };
        let features = statistics.as_ref().map(|statistics| (other(request.usages()), statistics));
        let aligned = align_inputs(&inputs, &labels, features, request.given_rank())?;
        let plan = validate(&aligned.inputs)?;

        let mut take = |role| (role, matrices.remove(&role).expect("the parameters name it"));
        let weights = plan.inputs.reliability().map(|(role, _)| take(role));
        let factors = Vec::from_iter(plan.inputs.factors().map(|(role, _)| take(role)));
        let (rules, fixed) =
            (CellRules::of(&plan), factors.iter().find(|(role, _)| role.is_fixed()));
        if factors::applies(&plan) {
            factors::check(&plan, &aligned.axes, factors.clone(), &v, weights.as_ref())?;
        }
        rules.check_within(&aligned.axes, &v, weights.clone())?;

        let fixed = fixed.and_then(|(role, fixed)| Some((role.side()?, fixed.labels.clone())));
        let learned = statistics.as_ref().map(|statistics| statistics.to_matrix());
        let data = Sources { v, weights, fixed, statistics }.data(&plan);
        Ok(Self {
            factors: Factors::new(factors, &data.axes, &plan),
            warnings: [warnings(&plan, &inputs), aligned.warnings].concat(),
            statistics: learned,
            data,
            plan,
        })
    }
}

fn input_infos(matrices: &Matrices) -> Inputs {
    matrices.iter().map(|(&role, input)| (role, MatrixInfo::of(input))).collect()
}
