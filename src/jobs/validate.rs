//! Refuses at submission whatever can be known not to work.

use std::collections::BTreeMap;

use super::params::{InputIds, Requested};
use super::{Code, Error, Missing, Params, Role};
use crate::factorize::{Settings, Shape};
use crate::kernels::Side;
use crate::matrix::{Labels, alignment};
use crate::store::MatrixInfo;

/// The objective is quadratic in the entries, and must itself be a finite, nonzero number.
const LARGEST_ENTRY: std::ops::RangeInclusive<f64> = 1e-140..=1e140;
/// Numbers in W and H together. A fit holds several arrays of that size.
const MAX_FACTOR_ENTRIES: usize = 250_000_000;

/// A fit holds several rank×rank matrices.
const MAX_RANK: usize = 5000;

type Inputs = BTreeMap<Role, MatrixInfo>;

pub(super) fn no_matrix() -> Error {
    Code::MissingParameter.because(
        "there is no matrix: send `matrix` as JSON or as a file part, send a file as the body, \
         or give `matrix_id`",
    )
}

pub(super) fn validate(requested: Requested, inputs: &Inputs) -> Result<Params, Error> {
    let v = inputs.get(&Role::Matrix).ok_or_else(no_matrix)?;
    check_values(v, requested.missing)?;
    for [a, b] in [[Role::W0, Role::FixedW], [Role::H0, Role::FixedH], [Role::FixedW, Role::FixedH]]
    {
        if inputs.contains_key(&a) && inputs.contains_key(&b) {
            return Err(
                Code::UnsupportedCombination.because(format!("give `{a}` or `{b}`, not both"))
            );
        }
    }
    let ids = InputIds::from_fn(|role| inputs.get(&role).map(|input| input.id.clone()));
    let rank = resolve_rank(requested.rank, v, inputs)?;
    let shape = Shape {
        rows: v.rows,
        cols: v.cols,
        fixed: ids.fixed(),
        given: ids.factor(Side::W).or(ids.factor(Side::H)).is_some(),
    };
    check_rank(rank, shape)?;
    let settings = Settings { rank, ..requested.settings }.resolve(shape)?;
    Ok(Params { inputs: ids, settings, missing: requested.missing })
}

fn check_values(v: &MatrixInfo, missing: Missing) -> Result<(), Error> {
    if v.nonzeros == 0 {
        return Err(
            Code::ZeroMatrix.because("the matrix is all zeros: there is nothing to factorize")
        );
    }
    if v.missing > 0 && missing == Missing::Ignore {
        return Err(Code::MissingValues.because(format!(
            "the matrix has {} blank or NA cells; fill them, or set missing=zero to read them as 0",
            v.missing
        )));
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

fn resolve_rank(mut rank: Option<usize>, v: &MatrixInfo, inputs: &Inputs) -> Result<usize, Error> {
    let (m, n) = (v.rows, v.cols);
    for (&role, factor) in inputs {
        let wanted = match role.side() {
            None => continue,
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
    rank.ok_or_else(|| {
        Code::MissingParameter.because("`rank` is required: the number of components to find")
    })
}

fn check_rank(rank: usize, Shape { rows: m, cols: n, fixed, .. }: Shape) -> Result<(), Error> {
    // Even a single new row can be projected onto many components.
    if fixed.is_none() && rank > m.min(n) {
        return Err(Code::RankTooLarge.because(format!(
            "`rank` is {rank}, and the limit for a {m}×{n} matrix is min(m, n) = {}",
            m.min(n)
        )));
    }
    if rank > MAX_RANK {
        return Err(
            Code::RankTooLarge.because(format!("`rank` is {rank}, and the limit is {MAX_RANK}"))
        );
    }
    if rank * (m + n) > MAX_FACTOR_ENTRIES {
        return Err(Code::RankTooLarge.because(format!(
            "at rank {rank}, W and H would hold {} numbers, and the limit is {MAX_FACTOR_ENTRIES}",
            rank * (m + n)
        )));
    }
    Ok(())
}

/// Refuses a given factor whose labels are not V's in some order.
pub(super) fn check_labels(role: Role, v: &Labels, factor: &Labels) -> Result<(), Error> {
    let (what, wanted, found) = match role.side() {
        Some(Side::W) => ("row", &v.rows, &factor.rows),
        _ => ("column", &v.cols, &factor.cols),
    };
    alignment(wanted.as_deref(), found.as_deref()).map(drop).map_err(|label| {
        Code::LabelMismatch.because(format!(
            "the {what} labels of `{role}` cannot be aligned with the matrix's: {label:?} is not \
             in each exactly once. Give them the same labels, or send one without labels."
        ))
    })
}
