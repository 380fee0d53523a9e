//! Refuses at submission whatever can be known not to work.

use std::collections::BTreeMap;

use super::params::{InputIds, Requested};
use super::{Code, Error, Missing, Params, Role};
use crate::factorize::{Init, Settings};
use crate::store::MatrixInfo;

/// The objective is quadratic in the entries, and must itself be a finite, nonzero number.
const LARGEST_ENTRY: std::ops::RangeInclusive<f64> = 1e-140..=1e140;
/// Numbers in W and H together. A fit holds several arrays of that size.
const MAX_FACTOR_ENTRIES: usize = 250_000_000;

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
    let rank = resolve_rank(requested.rank, v, inputs)?;
    let mut settings = Settings { rank, ..requested.settings }.resolved();
    if inputs.len() > 1 {
        if requested.settings.init != Init::Auto {
            return Err(Code::InvalidParameter.because(
                "`init` has no effect when a factor is given, which is the start; leave one out",
            ));
        }
        settings.init = Init::Auto;
    }
    let ids = InputIds::from_fn(|role| inputs.get(&role).map(|input| input.id.clone()));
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
        let wanted = match role {
            Role::Matrix => continue,
            Role::W0 => (m, *rank.get_or_insert(factor.cols)),
            Role::H0 => (*rank.get_or_insert(factor.rows), n),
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
    let rank = rank.ok_or_else(|| {
        Code::MissingParameter.because("`rank` is required: the number of components to find")
    })?;
    if rank > m.min(n) {
        return Err(Code::RankTooLarge.because(format!(
            "`rank` is {rank}, and the limit for a {m}×{n} matrix is min(m, n) = {}",
            m.min(n)
        )));
    }
    if rank * (m + n) > MAX_FACTOR_ENTRIES {
        return Err(Code::RankTooLarge.because(format!(
            "at rank {rank}, W and H would hold {} numbers, and the limit is {MAX_FACTOR_ENTRIES}",
            rank * (m + n)
        )));
    }
    Ok(rank)
}
