//! Refuses at submission whatever can be known not to work.

use super::cost::Inputs;
use super::error::{Code, Error};
use super::limits::Limits;
use super::params::{InputIds, Missing, Params, Requested, Zeros};
use super::submission::Role;
use crate::factorize::{ModelKind, Shape};
use crate::formats::{Format, TableLayout};
use crate::kernels::Side;
use crate::store::MatrixInfo;
use crate::study::{Plan, Rank, Samples};

/// The objective is quadratic in the entries, and must itself be a finite, nonzero number.
const LARGEST_ENTRY: std::ops::RangeInclusive<f64> = 1e-140..=1e140;

/// The highest rank that rank=auto tries, unless `max_rank` says.
const MAX_RANK: usize = 100;

pub(super) fn no_matrix() -> Error {
    Code::MissingParameter.because(
        "there is no matrix: send `matrix` as JSON or as a file part, send a file as the body, \
         or give `matrix_id`",
    )
}

pub(super) fn validate(
    requested: Requested,
    inputs: &Inputs,
    limits: &Limits,
) -> Result<Params, Error> {
    let Requested { mut plan, settings, missing, zeros } = requested;
    if (missing, zeros) == (Missing::Zero, Zeros::Missing) {
        return Err(Code::UnsupportedCombination
            .because("missing=zero and zeros=missing undo each other; give one of them"));
    }
    let v = inputs.get(&Role::Matrix).ok_or_else(no_matrix)?;
    check_signs(inputs, settings.model)?;
    check_values(v)?;
    for [a, b] in [
        [Role::W0, Role::FixedW],
        [Role::H0, Role::FixedH],
        [Role::FixedW, Role::FixedH],
        [Role::Weights, Role::Uncertainty],
    ] {
        if inputs.contains_key(&a) && inputs.contains_key(&b) {
            return Err(
                Code::UnsupportedCombination.because(format!("give `{a}` or `{b}`, not both"))
            );
        }
    }
    if plan.rank.is_some() && plan.ranks.is_some() {
        return Err(Code::UnsupportedCombination.because("give `rank` or `ranks`, not both"));
    }
    if settings.model == ModelKind::Symmetric {
        check_symmetric(v, inputs)?;
    }
    let ids = InputIds::from_fn(|role| inputs.get(&role).map(|input| input.id.clone()));
    let given = plan.given_ranks().pop().filter(|_| plan.ranks.is_none());
    let implied = check_shapes(given, v, inputs)?;
    if plan.is_auto() {
        plan.max_rank.get_or_insert(MAX_RANK.min(v.rows).min(v.cols).min(limits.max_rank.into()));
    } else {
        plan.rank = implied.map(Rank::Given);
    }
    if plan.samples == Samples::Auto {
        plan.samples = samples_of(v);
    }
    let rank = plan.highest_rank().filter(|_| plan.rank.is_some() || plan.ranks.is_some()).ok_or_else(|| {
        Code::MissingParameter.because("`rank` is required: the number of components to find, or auto. `ranks=2..8` compares several.")
    })?;
    let mut params = Params { inputs: ids, plan, settings, missing, zeros };
    let Params { inputs: ids, plan, .. } = &params;
    let shape = Shape {
        rows: v.rows,
        cols: v.cols,
        fixed: ids.fixed(),
        given: ids.factor(Side::W).or(ids.factor(Side::H)).is_some(),
        weighted: ids.reliability().is_some() || params.leaves_cells_out(v),
        restarted: plan.is_restarted(),
    };
    check_plan(plan, rank, shape, limits)?;
    params.settings.rank = rank;
    params.settings = params.settings.resolve(shape)?;
    params.plan.check(&params.settings, shape)?;
    Ok(params)
}

/// The axis that the file's own convention puts the samples on.
fn samples_of(v: &MatrixInfo) -> Samples {
    let in_rows = v.read_as.as_ref().is_some_and(|read_as| {
        let by_format = matches!(read_as.format, Format::H5ad | Format::Uci | Format::Svmlight)
            || read_as.layout == Some(TableLayout::Long);
        by_format && !read_as.transpose
    });
    if in_rows { Samples::Rows } else { Samples::Columns }
}

fn check_signs(inputs: &Inputs, model: ModelKind) -> Result<(), Error> {
    for (&role, input) in inputs {
        let semi_allows = role == Role::Matrix || role.side() == Some(Side::W);
        if let Some(place) =
            input.first_negative.as_ref().filter(|_| !semi_allows || model != ModelKind::Semi)
        {
            let way_out = if semi_allows { ", unless model=semi" } else { "" };
            return Err(Code::InvalidCell.because(format!(
                "{role}: {place} is negative; every entry must be zero or more{way_out}"
            )));
        }
    }
    Ok(())
}

fn check_symmetric(v: &MatrixInfo, inputs: &Inputs) -> Result<(), Error> {
    if v.rows != v.cols {
        Err(Code::NotSymmetric.because(format!(
            "model=symmetric needs a square matrix, and this is {}×{}",
            v.rows, v.cols
        )))
    } else if inputs.contains_key(&Role::H0) {
        Err(Code::UnsupportedCombination
            .because("model=symmetric makes H the transpose of W; give only `w0`"))
    } else {
        Ok(())
    }
}

fn check_values(v: &MatrixInfo) -> Result<(), Error> {
    if v.nonzeros == 0 {
        return Err(
            Code::ZeroMatrix.because("the matrix is all zeros: there is nothing to factorize")
        );
    }
    if !LARGEST_ENTRY.contains(&v.max) {
        return Err(Code::InvalidMatrix.because(format!(
            "the matrix's largest entry is {:e}; rescale it to lie between {:e} and {:e}",
            v.max,
            LARGEST_ENTRY.start(),
            LARGEST_ENTRY.end()
        )));
    }
    Ok(())
}

/// Returns the rank, which a factor may imply.
fn check_shapes(
    mut rank: Option<usize>,
    v: &MatrixInfo,
    inputs: &Inputs,
) -> Result<Option<usize>, Error> {
    let (m, n) = (v.rows, v.cols);
    for (&role, factor) in inputs {
        let wanted = match role.side() {
            None if (factor.rows, factor.cols) == (m, n) => continue,
            None => {
                return Err(Code::ShapeMismatch.because(format!(
                    "`{role}` is {}×{}, and must be {m}×{n} like the matrix",
                    factor.rows, factor.cols
                )));
            }
            Some(Side::W) => (m, *rank.get_or_insert(factor.cols)),
            Some(Side::H) => (*rank.get_or_insert(factor.rows), n),
        };
        if (factor.rows, factor.cols) != wanted {
            return Err(Code::ShapeMismatch.because(format!(
                "`{role}` is {}×{}; for a {m}×{n} matrix at rank {} it must be {}×{}",
                factor.rows,
                factor.cols,
                rank.unwrap_or_default(),
                wanted.0,
                wanted.1
            )));
        }
        if factor.missing > 0 {
            let problem = format!("`{role}` has {} blank or NA cells; fill them", factor.missing);
            return Err(Code::MissingValues.because(problem));
        }
        if factor.nonzeros == 0 {
            let problem = format!("`{role}` is all zeros; give another, or leave it out");
            return Err(Code::ZeroMatrix.because(problem));
        }
    }
    Ok(rank)
}

/// `rank` is the plan's highest.
fn check_plan(
    plan: &Plan,
    rank: usize,
    Shape { rows: m, cols: n, fixed, .. }: Shape,
    limits: &Limits,
) -> Result<(), Error> {
    let asked = if plan.ranks.is_some() {
        format!("`ranks` goes up to {rank}")
    } else if plan.is_auto() {
        format!("`max_rank` is {rank}")
    } else {
        format!("`rank` is {rank}")
    };
    let starts = plan
        .restarts
        .saturating_mul(plan.given_ranks().len().max(1))
        .saturating_add(plan.bootstrap);
    // Even a single new row can be projected onto many components.
    if fixed.is_none() && rank > m.min(n) {
        Err(Code::RankTooLarge.because(format!(
            "{asked}, and the limit for a {m}×{n} matrix is min(m, n) = {}",
            m.min(n)
        )))
    } else if rank > limits.max_rank.into() {
        Err(Code::RankTooLarge
            .because(format!("{asked}, and the limit (NMF_MAX_RANK) is {}", limits.max_rank)))
    } else if starts > limits.max_restarts as usize {
        Err(Code::InvalidParameter.because(format!("`restarts` at each rank and `bootstrap` come to {starts} starts, and the limit (NMF_MAX_RESTARTS) is {}", limits.max_restarts)))
    } else {
        Ok(())
    }
}
