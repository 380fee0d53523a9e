//! The checked plan of a whole job. Workers carry it out, and the views of its result consult it.

use super::error::{Code, Error};
use super::input_ids::InputIds;
use super::params::Params;
use crate::factorize::{
    Checked, Device, FitPlan, FitResult, Missing, Observations, Preparation, Reliability, Request,
    StudyPlan, Zeros, other,
};
use crate::kernels::Side;
use crate::matrix::Matrix;
use crate::prepare::{MissingCells, Table};
use crate::store::MatrixInfo;

#[derive(Clone, Debug)]
pub struct Plan {
    pub inputs: InputIds,
    pub preparation: Preparation,
    pub study: StudyPlan,
    pub fit: FitPlan,
    pub missing: Missing,
    pub zeros: Zeros,
    /// Whether V stays on the disk, and is read in blocks at each iteration.
    pub stream: bool,
    pub device: Device,
    /// The request that the plan was made from. It is kept for the parameters that the plan has no
    /// further use for, but that the job still shows.
    request: Request,
}

impl Plan {
    /// `checked` must have come from this `request`.
    pub(super) fn new(inputs: InputIds, request: Request, Checked { fit, study }: Checked) -> Self {
        let Request { missing, zeros, stream, device, .. } = request;
        let preparation = request.preparation();
        Self { inputs, preparation, study, fit, missing, zeros, stream, device, request }
    }

    /// Rebuilds the plan from a job's stored parameters. This fails for a job whose `source` has
    /// not been read yet, since its `auto` values have not been resolved.
    pub fn of_stored(params: &Params) -> Result<Self, Error> {
        let checked = params.values.checked().map_err(|refusal| {
            Code::UnsupportedCombination.because(format!("the stored job has no plan: {refusal}"))
        })?;
        Ok(Self::new(params.inputs.clone(), params.request(), checked))
    }

    pub(super) fn to_stored(&self) -> Params {
        Params::new(self.inputs.clone(), self.request())
    }

    /// The request for exactly this plan, with nothing left to `auto` or to a default.
    pub(super) fn request(&self) -> Request {
        let max_rank = self.study.range().map(|range| *range.end());
        Request { max_rank, stream: self.stream, ..self.fit.written_into(self.request.clone()) }
    }

    /// The request that finds the usages of new samples, under the model of this job's `result`.
    pub fn projection(&self, result: &FitResult) -> Request {
        let Request {
            top_features,
            scale,
            units,
            samples,
            model,
            robust,
            theta,
            penalty_form,
            shrink,
            missing,
            zeros,
            negatives,
            ..
        } = self.request;
        let unchanged = Request {
            top_features,
            scale,
            units,
            samples,
            model,
            robust,
            theta,
            penalty_form,
            shrink,
            missing,
            zeros,
            negatives,
            ..Request::default()
        };
        let fit = self.fit.for_projection(other(self.study.usages()));
        fit.with_dispersion(result.dispersion).with_any_method(unchanged)
    }

    /// The same job with V left on the disk.
    pub fn streamed(&self) -> Self {
        Self { stream: true, ..self.clone() }
    }

    pub(super) fn leaves_cells_out(&self, v: &MatrixInfo) -> bool {
        leaves_cells_out(&self.request, v)
    }

    pub fn has_masks(&self) -> bool {
        self.inputs.factors().any(|(role, _)| role.is_mask())
    }

    pub fn has_weights(&self) -> bool {
        self.inputs.reliability().is_some() || self.preparation.weighs()
    }

    /// Whether a fixed factor with this many components is the whole of that factor.
    pub fn is_whole(&self, components: usize) -> bool {
        self.study.given_rank() == Some(components)
    }

    /// The factor that holds the parts. If a factor is fixed, it is that one.
    pub(super) fn parts(&self) -> Side {
        self.inputs.fixed().map_or(other(self.study.usages()), |(side, _)| side)
    }

    pub(super) fn table<'a>(&self, v: &'a Matrix) -> Table<'a> {
        table(v, &self.request)
    }

    /// Combines V with its weights, and applies the job's `missing` and `zeros` parameters.
    pub fn observations(&self, mut v: Matrix, reliability: Option<Reliability>) -> Observations {
        if self.missing == Missing::Zero {
            v.zero_missing();
        }
        match self.zeros {
            Zeros::Count => Observations::new(v, reliability, self.fit.loss().name()),
            Zeros::Missing => Observations::of_nonzeros(v, reliability, self.fit.loss().name()),
        }
    }
}

/// Whether any cell of V is treated as missing, and so left out of the loss.
pub(super) fn leaves_cells_out(request: &Request, v: &MatrixInfo) -> bool {
    request.zeros == Zeros::Missing || (v.missing > 0 && request.missing == Missing::Ignore)
}

/// V as samples and features, for its preparation.
pub(super) fn table<'a>(v: &'a Matrix, request: &Request) -> Table<'a> {
    let missing_cells = MissingCells {
        blanks_are_zeros: request.missing == Missing::Zero,
        zeros_are_missing: request.zeros == Zeros::Missing,
    };
    Table { v, features: other(request.usages()), missing_cells }
}
