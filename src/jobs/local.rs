//! A job that is not stored, checked and prepared as a submission would be.

use std::collections::BTreeMap;

use super::admission::warnings;
use super::assembly::{Data, Factors, Sources};
use super::cell_checks::CellRules;
use super::error::{Code, Error};
use super::factor_checks;
use super::fields::Fields;
use super::label_checks::lay;
use super::limits::Limits;
use super::params::{Device, Params, Requested};
use super::request::Request;
use super::submission::{Inputs, Role};
use super::validate::validate;
use crate::factorize::{FitResult, other};
use crate::matrix::Labelled;
use crate::store::MatrixInfo;
use crate::warning::Warning;

pub type Matrices = BTreeMap<Role, Labelled>;

pub struct LocalJob {
    pub params: Params,
    pub data: Data,
    pub factors: Factors,
    /// What its preparation has learned, as a projection takes it.
    pub statistics: Option<Labelled>,
    pub warnings: Vec<Warning>,
}

impl LocalJob {
    pub fn new(matrices: Matrices, mut fields: Fields) -> Result<Self, Error> {
        let mut request = Request::take(&mut fields, &Vec::from_iter(matrices.keys().copied()))?;
        fields.finish()?;
        if request.requested.stream {
            return Err(Code::UnsupportedCombination
                .because("`stream` needs a stored matrix; use `nmf fit` or the service"));
        }
        if request.requested.device == Device::Gpu {
            return Err(Code::NoGpu.because(
                "the Rust library fits on the CPU; for device=gpu use `nmf fit` or the service",
            ));
        }
        let inputs = described(&matrices);
        request.requested.orient(&inputs)?;
        let requested = request.requested.clone();
        Self::checked(matrices, inputs, &requested, |laid| request.validate(laid, &Limits::NONE))
    }

    /// Finds the usages of new samples, under the model of a job with these `params` and this `result`.
    /// `matrices` have its parts as the fixed factor, and its statistics.
    pub fn projection(
        matrices: Matrices,
        params: &Params,
        result: &FitResult,
    ) -> Result<Self, Error> {
        let mut requested = Requested::projection(params, result);
        let inputs = described(&matrices);
        requested.orient(&inputs)?;
        Self::checked(matrices, inputs, &requested, |laid| {
            validate(requested.clone(), laid, &Limits::NONE)
        })
    }

    fn checked(
        mut matrices: Matrices,
        inputs: Inputs,
        requested: &Requested,
        validate: impl FnOnce(&Inputs) -> Result<Params, Error>,
    ) -> Result<Self, Error> {
        let labels = matrices.iter().map(|(&role, input)| (role, input.labels.clone())).collect();
        let v = matrices.remove(&Role::Matrix).expect("it has been oriented");
        let statistics = match matrices.remove(&Role::Statistics) {
            Some(given) => Some(requested.given_statistics(given)?),
            None => (!requested.preparation.is_none()).then(|| requested.learn(&v)),
        };
        let Requested { plan, .. } = requested;
        let features = statistics.as_ref().map(|statistics| (other(plan.usages()), statistics));
        let laid = lay(&inputs, &labels, features, plan.given_rank())?;
        let params = validate(&laid.inputs)?;

        let mut take = |role| (role, matrices.remove(&role).expect("the parameters name it"));
        let weights = params.inputs.reliability().map(|(role, _)| take(role));
        let factors = Vec::from_iter(params.inputs.factors().map(|(role, _)| take(role)));
        let (rules, fixed) =
            (CellRules::of(&params), factors.iter().find(|(role, _)| role.is_fixed()));
        if factor_checks::applies(&params) {
            factor_checks::check(&params, &laid.frame, factors.clone(), &v, weights.as_ref())?;
        }
        rules.check_within(&laid.frame, &v, weights.clone())?;

        let fixed = fixed.and_then(|(role, fixed)| Some((role.side()?, fixed.labels.clone())));
        let learned = statistics.as_ref().map(|statistics| statistics.to_matrix());
        let data = Sources { v, weights, fixed, statistics }.data(&params);
        Ok(Self {
            factors: Factors::new(factors, &data.frame, &params),
            warnings: [warnings(&params, &inputs), laid.warnings].concat(),
            statistics: learned,
            data,
            params,
        })
    }
}

fn described(matrices: &Matrices) -> Inputs {
    matrices.iter().map(|(&role, input)| (role, MatrixInfo::of(input))).collect()
}
