//! Refuses at submission whatever can be known not to work.

use super::error::{Code, Error};
use super::limits::Limits;
use super::params::{InputIds, Missing, Negatives, Params, Requested, Zeros};
use super::submission::{Inputs, Role};
use crate::factorize::{Init, ModelKind, Settings, Shape, other};
use crate::kernels::Side;
use crate::store::MatrixInfo;
use crate::study::{Plan, Rank};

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
    let Requested {
        preset,
        preparation,
        mut plan,
        settings,
        missing,
        zeros,
        negatives,
        stream,
        device,
    } = requested;
    if (missing, zeros) == (Missing::Zero, Zeros::Missing) {
        return Err(Code::UnsupportedCombination
            .because("missing=zero and zeros=missing undo each other; give one of them"));
    }
    let v = inputs.get(&Role::Matrix).ok_or_else(no_matrix)?;
    let is_noisy = inputs.contains_key(&Role::Uncertainty) && settings.loss().is_least_squares();
    let keeps = match negatives {
        Negatives::Auto => is_noisy || settings.model == ModelKind::Semi,
        asked => asked == Negatives::Keep,
    };
    check_signs(inputs, settings.model, keeps)?;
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
    let implied = check_shapes(&plan, v, inputs)?;
    let known = inputs
        .iter()
        .find(|(role, _)| role.is_fixed())
        .map_or(0, |(&role, fixed)| components(role, fixed));
    if plan.is_auto() {
        let most = (known + MAX_RANK.min(v.rows).min(v.cols)).min(limits.max_rank.into());
        let least = *plan.min_rank.get_or_insert(known.max(1));
        plan.max_rank.get_or_insert(most.max(least));
    } else if plan.ranks.is_none() {
        plan.rank = implied.map(Rank::Given);
    }
    let rank = plan.highest_rank().filter(|_| plan.rank.is_some() || plan.ranks.is_some()).ok_or_else(|| {
        Code::MissingParameter.because("`rank` is required: the number of components to find, or auto. `ranks=2..8` compares several.")
    })?;
    let mut params = Params {
        inputs: ids,
        preset,
        preparation,
        plan,
        settings: Settings { rank, ..settings },
        missing,
        zeros,
        negatives,
        stream,
        device,
    };
    let Params { inputs: ids, plan, .. } = &params;
    let held = ids.fixed().map(|(side, _)| side);
    let fixed = held.filter(|_| params.is_whole(known));
    if let Some((role, _)) = ids.factors().find(|(role, _)| role.is_mask() && role.side() == fixed)
    {
        return Err(Code::UnsupportedCombination
            .because(format!("`{role}` names the fixed factor; it can act only on the free one")));
    }
    let shape = Shape {
        rows: v.rows,
        cols: v.cols,
        nonzeros: v.nonzeros,
        fixed,
        partly_fixed: held != fixed,
        masked: inputs.keys().any(|role| role.is_mask()),
        signed: v.first_negative.is_some(),
        given: fixed.is_some() || ids.w0_id.is_some() || ids.h0_id.is_some(),
        weighted: params.has_weights() || params.leaves_cells_out(v),
        restarted: plan.is_restarted(),
    };
    // An SVD has no more vectors than that, and a rank to choose is never higher.
    let may_exceed = !plan.chooses_rank() && (shape.given || params.settings.init == Init::Random);
    check_plan(plan, rank, known, shape, may_exceed, limits)?;
    params.settings = params.settings.resolve(shape)?;
    params.plan.check(&params.settings, shape, other(params.parts()))?;
    Ok(params)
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

/// Of an input that has the shape of a factor.
fn components(role: Role, factor: &MatrixInfo) -> usize {
    if role.side() == Some(Side::W) { factor.cols } else { factor.rows }
}

/// Returns the rank, which a factor may imply.
fn check_shapes(plan: &Plan, v: &MatrixInfo, inputs: &Inputs) -> Result<Option<usize>, Error> {
    let (m, n, mut rank, mut known) =
        (v.rows, v.cols, plan.given_ranks().first().copied().or(plan.min_rank), None);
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
        // Such a start is refused later, for what it is.
        if matches!(role, Role::W0 | Role::H0) && plan.chooses_rank() {
            continue;
        }
        let own = components(role, factor);
        let rank = *rank.get_or_insert(own);
        known = known.or(role.is_fixed().then_some(own));
        if role.is_fixed() && plan.chooses_rank() && own > rank {
            return Err(Code::UnsupportedCombination.because(format!(
                "`{role}` has {own} parts, and the lowest rank to try is {rank}; a rank counts the fixed parts, so begin at {own} or more"
            )));
        }
        if role.is_mask() && plan.chooses_rank() && known != Some(own) {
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

/// `rank` is the plan's highest, and `known` counts the fixed parts.
fn check_plan(
    plan: &Plan,
    rank: usize,
    known: usize,
    Shape { rows: m, cols: n, .. }: Shape,
    may_exceed: bool,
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
    if rank > known + m.min(n) && !may_exceed {
        let beside =
            if known > 0 { format!(", beside the {known} fixed parts") } else { String::new() };
        let unless = if plan.chooses_rank() { "" } else { ", unless init=random" };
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
