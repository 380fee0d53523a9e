//! Checks a request against its matrices and the service's limits, and makes its plan. The rules
//! between the parameters themselves are in `factorize/spec`.

use crate::factorize::{Init, ModelKind, Negatives, Rank, Refusal, Request, Role, Shape, check};
use crate::jobs::error::{Code, Error};
use crate::jobs::input_ids::InputIds;
use crate::jobs::limits::Limits;
use crate::jobs::plan::{Plan, leaves_cells_out};
use crate::jobs::submission::Inputs;
use crate::kernels::Side;
use crate::store::MatrixInfo;

/// The allowed range of V's largest entry. The objective is quadratic in the entries, and must
/// neither overflow nor underflow.
const LARGEST_ENTRY: std::ops::RangeInclusive<f64> = 1e-140..=1e140;

/// Unless `max_rank` is given, rank=auto tries at most this many components besides any fixed ones.
const MAX_RANK: usize = 100;

pub(in crate::jobs) fn no_matrix() -> Error {
    Code::MissingParameter.because(
        "there is no matrix: send `matrix` as JSON or as a file part, send a file as the body, \
         or give `matrix_id`",
    )
}

/// Checks the `request` against the descriptions of its aligned `inputs`, and returns its plan.
pub(in crate::jobs) fn validate(
    mut request: Request,
    inputs: &Inputs,
    limits: &Limits,
) -> Result<Plan, Error> {
    let v = inputs.get(&Role::Matrix).ok_or_else(no_matrix)?;
    let is_noisy = inputs.contains_key(&Role::Uncertainty) && request.loss.is_least_squares();
    let keeps = match request.negatives {
        Negatives::Auto => is_noisy || request.model == ModelKind::Semi,
        asked => asked == Negatives::Keep,
    };
    check_signs(inputs, request.model, keeps)?;
    check_values(v)?;
    if request.model == ModelKind::Symmetric && v.rows != v.cols {
        let problem =
            format!("model=symmetric needs a square matrix, and this is {}×{}", v.rows, v.cols);
        return Err(Code::NotSymmetric.because(problem));
    }
    let implied = check_shapes(&request, v, inputs)?;
    let held = inputs.iter().find(|(role, _)| role.is_fixed());
    let known = held.map_or(0, |(&role, fixed)| components(role, fixed));
    if request.searches_for_rank() {
        let most = (known + MAX_RANK.min(v.rows).min(v.cols)).min(limits.max_rank.into());
        let least = *request.min_rank.get_or_insert(known.max(1));
        request.max_rank.get_or_insert(most.max(least));
    } else if request.ranks.is_none() {
        request.rank = implied.map(Rank::Given);
    }
    let ids = InputIds::from_fn(|role| inputs.get(&role).map(|input| input.id.clone()));
    let shape = Shape {
        rows: v.rows,
        cols: v.cols,
        nonzeros: v.nonzeros,
        roles: inputs.keys().copied().collect(),
        fixed: held
            .and_then(|(role, _)| role.side())
            .filter(|_| request.given_rank() == Some(known)),
        signed: v.first_negative.is_some(),
        weighted: ids.reliability().is_some()
            || request.preparation().weighs()
            || leaves_cells_out(&request, v),
    };
    check_limits(&request, known, &shape, limits)?;
    let checked = check(&request, &shape)?;
    Ok(Plan::new(ids, request, checked))
}

/// `keeps` says whether V may have negative entries.
fn check_signs(inputs: &Inputs, model: ModelKind, keeps: bool) -> Result<(), Error> {
    for (&role, input) in inputs {
        let Some(place) = &input.first_negative else { continue };
        let way_out = match role {
            Role::Matrix if keeps => continue,
            Role::Matrix => ". If it is noise, set negatives=keep; for a W of any sign, model=semi",
            Role::W0 | Role::FixedW if model == ModelKind::Semi => continue,
            Role::W0 | Role::FixedW => ", unless model=semi",
            _ => "",
        };
        return Err(Code::InvalidCell.because(format!(
            "{role}: {place} is negative; every entry must be zero or more{way_out}"
        )));
    }
    Ok(())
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

/// The number of components in an input that has the shape of a factor.
fn components(role: Role, factor: &MatrixInfo) -> usize {
    if role.side() == Some(Side::W) { factor.cols } else { factor.rows }
}

/// Checks that every input has the shape that V and the rank call for. Returns the rank, which is
/// taken from a factor if the request gives none.
fn check_shapes(
    request: &Request,
    v: &MatrixInfo,
    inputs: &Inputs,
) -> Result<Option<usize>, Error> {
    let (m, n, mut rank, mut known) =
        (v.rows, v.cols, request.given_ranks().first().copied().or(request.min_rank), None);
    for (&role, factor) in inputs {
        let Some(side) = role.side() else {
            if (factor.rows, factor.cols) == (m, n) {
                continue;
            }
            return Err(Code::ShapeMismatch.because(format!(
                "`{role}` is {}×{}, and must be {m}×{n} like the matrix",
                factor.rows, factor.cols
            )));
        };
        // A start cannot be combined with a choice of the rank. A later rule refuses that, with a
        // more helpful message than one about shapes.
        if matches!(role, Role::W0 | Role::H0) && request.chooses_rank() {
            continue;
        }
        let own = components(role, factor);
        let rank = *rank.get_or_insert(own);
        known = known.or(role.is_fixed().then_some(own));
        if role.is_fixed() && request.chooses_rank() && own > rank {
            return Err(Code::UnsupportedCombination.because(format!(
                "`{role}` has {own} parts, and the lowest rank to try is {rank}; a rank counts the fixed parts, so begin at {own} or more"
            )));
        }
        if role.is_mask() && request.chooses_rank() && known != Some(own) {
            return Err(Code::UnsupportedCombination.because(format!(
                "`{role}` has {own} components, and so sets the rank; with `ranks` or rank=auto it may cover only the fixed parts"
            )));
        }
        // A fixed factor, and a mask for it, may have only the first components.
        let count = if known == Some(own) && own < rank { own } else { rank };
        let wanted = if side == Side::W { (m, count) } else { (count, n) };
        if (factor.rows, factor.cols) != wanted {
            return Err(Code::ShapeMismatch.because(format!(
                "`{role}` is {}×{}; for a {m}×{n} matrix at rank {rank} it must be {}×{}",
                factor.rows, factor.cols, wanted.0, wanted.1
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

/// Checks the rank and the number of starts against their limits. `known` is the number of fixed
/// parts.
fn check_limits(
    request: &Request,
    known: usize,
    shape: &Shape,
    limits: &Limits,
) -> Result<(), Error> {
    let (rank, m, n) = (request.highest_rank().ok_or(Refusal::NoRank)?, shape.rows, shape.cols);
    // An SVD has at most min(m, n) vectors, so a higher rank needs another start. A whole given
    // factor will do too: even a single new row can be projected onto many components.
    let may_exceed =
        !request.chooses_rank() && (shape.has_whole_factor() || request.init == Init::Random);
    let asked = if request.ranks.is_some() {
        format!("`ranks` goes up to {rank}")
    } else if request.searches_for_rank() {
        format!("`max_rank` is {rank}")
    } else {
        format!("`rank` is {rank}")
    };
    let starts = request
        .restarts
        .saturating_mul(request.given_ranks().len().max(1))
        .saturating_add(request.bootstrap);
    if rank > known + m.min(n) && !may_exceed {
        let beside =
            if known > 0 { format!(", beside the {known} fixed parts") } else { String::new() };
        let unless = if request.chooses_rank() { "" } else { ", unless init=random" };
        Err(Code::RankTooLarge.because(format!(
            "{asked}, and the limit for a {m}×{n} matrix is min(m, n) = {}{beside}{unless}",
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
