//! The checks that need the cells of a job's matrices, and not just their descriptions.

use crate::factorize::ModelKind;
use crate::factorize::Role;
use crate::factorize::{Missing, Zeros};
use crate::jobs::axes::Axes;
use crate::jobs::error::{Code, Error};
use crate::jobs::plan::Plan;
use crate::matrix::{Labelled, Matrix};

/// How far V may differ from its transpose, as a share of the largest entry. This allows for
/// rounding to `f32`.
const ASYMMETRY: f64 = 1e-6;

/// Refuses a V in which the kept rows and columns have no nonzero cell with a positive weight.
fn check_kept(axes: &Axes, v: &Matrix, weights: Option<&Matrix>) -> Result<(), Error> {
    let is_kept = |kept: &Option<Vec<usize>>, line| {
        kept.as_ref().is_none_or(|kept| kept.binary_search(&line).is_ok())
    };
    match v.entries().any(|(i, j, value)| {
        value.abs() > 0.0 && weights.is_none_or(|weights| weights.get(i, j) > 0.0) && is_kept(&axes.kept.w, i) && is_kept(&axes.kept.h, j)
    }) {
        true => Ok(()),
        false => Err(Code::ZeroMatrix.because(
            "the matrix has only zeros, or cells without weight, in the features that are kept, or shared with the fixed factor",
        )),
    }
}

/// What a job's cells must satisfy.
pub(in crate::jobs) struct CellRules {
    pub symmetric: bool,
    /// Whether every cell that counts must be positive, since the loss is infinite at zero.
    pub positive: bool,
    /// Whether a missing cell is read as zero, and so counts.
    missing_counts: bool,
    zeros_count: bool,
}

impl CellRules {
    pub fn of(Plan { fit, missing, zeros, .. }: &Plan) -> Self {
        Self {
            symmetric: fit.model() == ModelKind::Symmetric,
            positive: fit.loss().degree() <= 0.0,
            missing_counts: *missing == Missing::Zero,
            zeros_count: *zeros == Zeros::Count,
        }
    }

    /// Checks V and its weights or uncertainties, both as they were uploaded. `axes` says which of
    /// V's lines are fitted.
    pub fn check_within(
        &self,
        axes: &Axes,
        v: &Labelled,
        weights: Option<(Role, Labelled)>,
    ) -> Result<(), Error> {
        let weights =
            weights.map(|(role, weights)| (role, Axes::whole(&v.labels).aligned(role, weights)));
        if axes.drops_lines() {
            check_kept(axes, &v.matrix, weights.as_ref().map(|(_, weights)| &weights.matrix))?;
        }
        self.check(v, weights.as_ref().map(|(role, weights)| (*role, weights)))
    }

    fn check(&self, v: &Labelled, weights: Option<(Role, &Labelled)>) -> Result<(), Error> {
        let value = |i, j| {
            Some(v.matrix.get(i, j))
                .map(|value| if value.is_nan() && self.missing_counts { 0.0 } else { value })
                .filter(|&value| !value.is_nan() && (self.zeros_count || value != 0.0))
        };
        let (rows, cols) = v.matrix.shape();
        let everywhere = || Box::new((0..rows).flat_map(|i| (0..cols).map(move |j| (i, j))));
        // Where sparse weights or zeros=missing say that only listed cells count, only those are
        // visited. Visiting every cell is affordable otherwise: either a matrix is dense, or the
        // first cell that a sparse one lacks is an error and ends the search.
        let counted: Box<dyn Iterator<Item = (usize, usize)>> = match weights {
            Some((Role::Weights, Labelled { matrix: listed @ Matrix::Sparse(_), .. })) => {
                Box::new(listed.entries().map(|(i, j, _)| (i, j)))
            }
            None if !self.positive => Box::new(std::iter::empty()),
            _ if !self.zeros_count => Box::new(v.matrix.entries().map(|(i, j, _)| (i, j))),
            _ => everywhere(),
        };
        let mut anything = weights.is_none();
        for (i, j, value) in counted.filter_map(|(i, j)| Some((i, j, value(i, j)?))) {
            if let Some((role, weights)) = weights {
                let (given, bad) = (weights.matrix.get(i, j), |problem: String| {
                    Err(Code::InvalidCell
                        .because(format!("{role}: {}: {problem}", weights.place(i, j))))
                });
                if given.is_nan() {
                    return bad("the cell is missing, and the matrix's is not; fill it, or blank the matrix's too".into());
                } else if role == Role::Uncertainty && given < 1e-140 {
                    return bad(format!(
                        "the uncertainty is {given:?}, which would weigh without limit; make it larger, or blank the matrix's cell"
                    ));
                } else if given == 0.0 {
                    continue;
                }
            }
            anything |= value != 0.0;
            if self.positive && value == 0.0 {
                return Err(Code::InvalidCell.because(format!(
                    "matrix: {}: the cell is zero, where the Itakura-Saito divergence, or one of a lower β, is infinite whatever the fit; \
                     use loss=kl or zeros=missing, or add a small constant", v.place(i, j))));
            }
        }
        if !anything {
            return Err(Code::ZeroMatrix.because(
                "every cell that has a weight is zero or missing: there is nothing to factorize",
            ));
        }
        if self.symmetric {
            let summary = v.matrix.values().summary();
            let differs = |&(i, j, _): &(usize, usize, f64)| {
                (value(i, j).unwrap_or(0.0) - value(j, i).unwrap_or(0.0)).abs()
                    > ASYMMETRY * summary.max
            };
            if let Some((i, j, found)) = v.matrix.entries().find(differs) {
                return Err(Code::NotSymmetric.because(format!(
                    "model=symmetric needs V = Vᵀ, and {} is {found:?} where {} is {:?}; send (V + Vᵀ)/2", v.place(i, j), v.place(j, i), v.matrix.get(j, i))));
            }
        }
        Ok(())
    }
}
