//! The starting factors.

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::masks::match_to_masks;
use super::nndsvd::nndsvd;
use super::random::redraw;
use super::sketch::fit_to_sketch;
use super::svd::{Effort, randomized_svd};
use crate::factorize::objective::{
    Domain, Factors, Operands, Pair, Pinned, Problem, SIDES, ScaledObservations, other, shift_scale,
};
use crate::factorize::solvers::sweep_repeatedly;
use crate::factorize::solvers::{Halt, State, solve_unconstrained};
use crate::factorize::spec::{FitPlan, Init, ModelKind, Shrink, StopRule};
use crate::kernels::{Operand, Real, Scaled, Side, WideMatrix};

/// The factors that the caller has given, in the fit's scaled units. Either may be absent.
pub type GivenFactors = Pair<Option<WideMatrix<f64>>>;

/// The known components of a partly fixed factor, and the side that they belong to.
type Known = (Side, WideMatrix<f64>);

/// Makes feasible starting factors. Whichever factor is not `given` is generated as the plan says,
/// or fitted to the given one.
pub fn starting_factors<T: Real>(
    operands: &Operands<T>,
    problem: Problem,
    pinned: &Pinned,
    given: GivenFactors,
    plan: &FitPlan,
    halt: &Halt,
) -> Factors<T> {
    let operand = &operands.v;
    // The papers' stopping rules are relative to the gradient at the start, so under them a given
    // start must not be rescaled.
    let may_rescale = plan.stop() == StopRule::Progress
        && problem.fixed.is_none()
        && plan.model() == ModelKind::Nmf
        && plan.penalties().escapable().is_none();
    let from_unsorted_rows = |mut x: Factors<f64>| {
        if may_rescale {
            rescale_if_far_off(&mut x, mean(operand.v), plan.theta() == 0.0);
        }
        x.cast()
    };
    let (is_generated, known) = (given.w.is_none() && given.h.is_none(), pinned.known.as_ref());
    let mut x = match (given.w, given.h) {
        (Some(w), _) if plan.model() == ModelKind::Symmetric => Pair { w: w.cast(), h: w.cast() },
        (Some(w), Some(h)) => from_unsorted_rows(Pair { w, h }),
        (Some(w), None) => from_unsorted_rows(complete(operand, problem, Side::H, &w).cast()),
        (None, Some(h)) => from_unsorted_rows(complete(operand, problem, Side::W, &h).cast()),
        (None, None) => match &operands.scaled.scales {
            Some(scales) => in_standard_units(operand.v, scales, problem, known, plan, halt).cast(),
            None => from_scratch(operand, problem, known, plan, halt),
        },
    };
    if is_generated && operands.scaled.has_gaps && plan.shrink() == Shrink::Auto {
        fill_unreached_lines(&mut x, operands.scaled);
    }
    if is_generated && pinned.any() {
        match_to_masks(&mut x, pinned, problem.known_count());
    }
    for side in problem.free_sides() {
        // Some solvers cannot move an entry away from zero. And if a component has zeros already, a
        // mask could remove all that is left of it.
        if plan.solver().locks_zeros()
            || (pinned.any() && problem.fixed.is_none() && problem.domain[side] != Domain::AnySign)
        {
            lift_zeros(&mut x[side]);
        }
        make_feasible(&mut x, problem, side);
    }
    x
}

/// The mean of V's cells, or a positive stand-in for it if V has negative cells.
fn mean(v: &Scaled) -> f64 {
    // No scaled entry exceeds one in magnitude, so the sum of squares is the smaller of the two
    // unless entries of both signs cancel in the sum.
    v.sum.max(v.norm_squared) / v.width(Side::W) as f64 / v.width(Side::H) as f64
}

/// Rescales a given start whose scale is wrong by a factor of more than a thousand. If a component
/// is that much larger in one factor than in the other, gradient methods crawl, which looks like
/// convergence. If W·H is that far from V's `mean`, they lose components.
fn rescale_if_far_off(x: &mut Factors<f64>, mean: f64, by_component: bool) {
    // Square roots throughout, so that nothing overflows.
    let acceptable = 1e-3_f64.sqrt()..1e3_f64.sqrt();
    let roots = Pair::from_fn(|side| {
        let cols = x[side].cols() as f64;
        Vec::from_iter(x[side].row_sums(|x| x).into_iter().map(|sum| (sum / cols).sqrt()))
    });
    let pairs = || roots.w.iter().zip(&roots.h);
    if by_component {
        let is_far_off = |ratio: &f64| ratio.is_normal() && !acceptable.contains(ratio);
        shift_scale(
            x,
            Side::W,
            pairs().map(|(w, h)| Some(w / h).filter(is_far_off).unwrap_or(1.0)),
        );
    }
    let excess = pairs().fold(0.0_f64, |norm, (w, h)| norm.hypot(w * h)) / mean.sqrt();
    if excess.is_normal() && !acceptable.contains(&excess) {
        SIDES.into_iter().for_each(|side| x[side].update(|_, _, value| value / excess));
    }
}

/// Gives a value to the lines that the start has left near zero. If few cells of V count, the
/// singular vectors are concentrated on a few lines, and the other lines would stay at zero. Their
/// entry in the first component is set so that it fits their mean.
fn fill_unreached_lines<T: Real>(x: &mut Factors<T>, scaled: &ScaledObservations) {
    let (moments, root) = (scaled.line_moments(), (scaled.moments[1] / scaled.moments[0]).sqrt());
    for side in SIDES {
        for (line, [weight, sum, _]) in moments[side].iter().enumerate() {
            let level = sum / weight / root;
            let reached: f64 = (0..x[side].rows()).map(|k| x[side].get(k, line).abs()).sum();
            if level.is_finite() && reached < 0.01 * level {
                x[side].set(0, line, level);
            }
        }
    }
}

/// Raises zeros to a hundredth of the mean, since a multiplicative update cannot move an entry away
/// from zero.
fn lift_zeros<T: Real>(x: &mut WideMatrix<T>) {
    let mean = x.row_sums(|x| x).iter().sum::<f64>() / (x.rows() * x.cols()) as f64;
    let lifted = 0.01 * if mean > 0.0 { mean } else { 1.0 };
    x.update(|_, _, value| if value > 0.0 { value } else { lifted });
}

/// Rescales a factor so that it meets its sum constraint. The other factor, if it is free, is
/// scaled inversely so that W·H changes as little as possible.
fn make_feasible<T: Real>(x: &mut Factors<T>, problem: Problem, side: Side) {
    let domain = problem.domain[side];
    let sums = || x[side].row_sums(|x| x).into_iter();
    let sizes: Vec<f64> = match domain {
        Domain::Nonnegative | Domain::AnySign => return,
        Domain::RowSums(total) => sums().map(|sum| sum / total).collect(),
        Domain::ColumnSums(total) => {
            vec![sums().sum::<f64>() / (total * x[side].cols() as f64); x[side].rows()]
        }
    };
    if problem.is_free(other(side)) {
        shift_scale(x, side, sizes.into_iter());
    }
    domain.rescale(&mut x[side]);
}

/// Adds the `missing` factor to the `known` one. It starts at zero if the known one is fixed, and
/// is otherwise fitted roughly to it.
fn complete<T: Real>(
    operand: &Operand<T>,
    problem: Problem,
    missing: Side,
    known: &WideMatrix<f64>,
) -> Factors<T> {
    let x = Pair::from_fn(|side| match side == missing {
        true => WideMatrix::zeros(known.rows(), operand.v.width(side)),
        false => known.cast(),
    });
    if problem.fixed.is_some() {
        return x;
    }
    let mut state = State::new(operand, problem.plain_with_fixed(other(missing)), x);
    let sub = &state.sub[missing];
    if sub.domain == Domain::AnySign {
        solve_unconstrained(sub, &mut state.x[missing]);
        return state.x;
    }
    sweep_repeatedly(sub, &mut state.x[missing], 20);
    state.x
}

/// Makes the start from a copy of V in which `scales` have brought every line to the same units,
/// and scales it back. Otherwise the start would ignore the lines with small numbers.
fn in_standard_units(
    v: &Scaled,
    scales: &Factors<f64>,
    problem: Problem,
    known: Option<&Known>,
    plan: &FitPlan,
    halt: &Halt,
) -> Factors<f64> {
    let standard =
        v.matrix.map(|i, j, value| value / v.unit * scales.w.get(0, i) * scales.h.get(0, j));
    let standard = Scaled::new(&standard, plan.rank());
    let mut known = known.cloned();
    if let Some((side, parts)) = &mut known {
        parts.update(|_, line, value| value * scales[*side].get(0, line) / standard.unit.sqrt());
    }
    let mut x = from_scratch(&Operand::in_place(&standard), problem, known.as_ref(), plan, halt);
    for side in SIDES {
        x[side].update(|_, line, value| value * standard.unit.sqrt() / scales[side].get(0, line));
    }
    x
}

/// Makes a start when no factor is given. The `known` components, if any, come first.
fn from_scratch<T: Real>(
    operand: &Operand<T>,
    problem: Problem,
    known: Option<&Known>,
    plan: &FitPlan,
    halt: &Halt,
) -> Factors<T> {
    let Some((side, parts)) = known else {
        return match (generate(operand, None, plan, halt), plan.model()) {
            (x, ModelKind::Semi) => complete(operand, problem, Side::W, &x.h.cast()),
            (x, _) => x,
        };
    };
    // The other components start from the residual that the known ones leave.
    let (first, count) = (complete(operand, problem, other(*side), parts), parts.rows());
    if count == plan.rank() {
        return first;
    }
    let rest = generate(operand, Some(&first), &plan.with_rank(plan.rank() - count), halt);
    Pair::from_fn(|side| {
        WideMatrix::from_fn(plan.rank(), first[side].cols(), |k, line| {
            if k < count { first[side].get(k, line) } else { rest[side].get(k - count, line) }
        })
    })
}

/// Makes factors by the plan's `init` method, for V minus the product of the `subtracted` factors
/// if there are any.
fn generate<T: Real>(
    operand: &Operand<T>,
    subtracted: Option<&Factors<T>>,
    plan: &FitPlan,
    halt: &Halt,
) -> Factors<T> {
    let (v, rank) = (operand.v, plan.rank());
    let rng = &mut Pcg64Mcg::seed_from_u64(plan.seed());
    let mean = mean(v);
    // Uniform entries below this give W·H the mean of V.
    let spread = 2.0 * (mean / rank as f64).sqrt();
    if plan.init() == Init::Random {
        return Pair::from_fn(|side| {
            let mut x = WideMatrix::zeros(rank, v.width(side));
            redraw(&mut x, rng, |_, _, uniform| spread * uniform);
            x
        });
    }
    let is_fitted = plan.init() == Init::Sketch;
    let svd = randomized_svd(operand, subtracted, Effort::new(v.matrix, rank, is_fitted), rng);
    if is_fitted && let Some(x) = fit_to_sketch(&svd, rank, v.norm_squared, halt) {
        return x;
    }
    let (mut x, lost) = nndsvd(&svd, rank);
    if matches!(plan.init(), Init::Nndsvda | Init::Nndsvdar) || lost.contains(&true) {
        for side in SIDES {
            redraw(&mut x[side], rng, |k, value, uniform| match plan.init() {
                // An empty component gets small random values. V's nonnegative rank can exceed its
                // rank, so the component may yet be needed.
                _ if lost[k] => 0.1 * spread * uniform,
                Init::Nndsvda if value == 0.0 => mean,
                Init::Nndsvdar if value == 0.0 => 0.01 * mean * uniform,
                _ => value,
            });
        }
    }
    x
}
