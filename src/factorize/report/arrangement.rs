//! The scale and the order in which components are served. Neither changes W·S·H.

use crate::factorize::objective::{Factors, Pair, Problem, ScaledObservations, Units, other};
use crate::factorize::spec::{FitPlan, ModelKind, Normalize};
use crate::kernels::{Real, Side, Vector, WideMatrix, gram, zip};

pub struct Arrangement {
    /// For each place in the served order, the number that its component has in the fit.
    order: Vec<usize>,
    /// What each component is multiplied by in W and in H, in the fit's own order. Both are zero
    /// for an empty component.
    multipliers: Pair<Vec<f64>>,
    /// The units that the arranged factors are in.
    pub units: Units,
    /// Each component's share of the fit, in the served order.
    pub shares: Vec<f64>,
}

impl Arrangement {
    /// Chooses the scale of each component, and sorts the components by falling share. With
    /// `keeps_order`, they stay in the order that the user has given.
    pub fn of<T: Real>(
        x: &Factors<T>,
        scaled: &ScaledObservations,
        problem: Problem,
        plan: &FitPlan,
        keeps_order: bool,
    ) -> Self {
        let shares = shares(x, scaled, problem);
        let mut order = Vec::from_iter(0..plan.rank());
        if !keeps_order {
            order[problem.known_count()..].sort_by(|&a, &b| shares[b].total_cmp(&shares[a]));
        }
        let (units, multipliers) = match (problem.penalty.splits(x), problem.known) {
            (Some(splits), _) => (problem.units, as_split(x, &splits, problem)),
            (None, Some(known)) => (problem.units, like_the_known(x, known)),
            _ if problem.scale_is_free() && plan.model() != ModelKind::Symmetric => {
                (problem.units.even(), multipliers(x, problem.units.even(), plan))
            }
            _ => (problem.units, Pair::from_fn(|_| vec![1.0; plan.rank()])),
        };
        Self { shares: order.iter().map(|&k| shares[k]).collect(), order, multipliers, units }
    }

    /// Reorders and rescales `x`. The multipliers are raised to this `power`, which is 1 for the
    /// factors themselves and −2 for the ridge of a prior.
    pub fn apply<T: Real>(&self, x: &Factors<T>, power: i32) -> Factors<T> {
        Pair::from_fn(|side| {
            let raised = |&multiplier: &f64| {
                T::of(if multiplier > 0.0 { multiplier.powi(power) } else { 0.0 })
            };
            let multipliers: Vec<T> = self.multipliers[side].iter().map(raised).collect();
            x[side].reordered_rows(&self.order, &multipliers)
        })
    }
}

/// Each component's share of the sum of W·S·H over the cells that count. Magnitudes are summed,
/// since W may have any sign under model=semi.
fn shares<T: Real>(x: &Factors<T>, scaled: &ScaledObservations, problem: Problem) -> Vec<f64> {
    let masses: Vec<f64> = if scaled.has_gaps {
        let mut h = x.h.cast();
        problem.smoothing.apply(&mut h);
        let mut masses = scaled.counted(Side::W, &h);
        zip!([&mut masses], [&x.w.cast()], |[mass], [w]| {
            *mass = *mass * w;
            []
        });
        masses.row_sums(|x| x.map(f64::abs))
    } else {
        let (w, h) = (x.w.row_sums(|x| x.map(T::abs)), x.h.row_sums(|x| x));
        let (theta, mean) = (problem.smoothing.0, h.iter().sum::<f64>() / h.len() as f64);
        w.iter().zip(&h).map(|(w, h)| w * ((1.0 - theta) * h + theta * mean)).collect()
    };
    let total = masses.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    masses.into_iter().map(|mass| mass / total).collect()
}

/// Gives each component the split of its scale between W and H at which the plain penalty was
/// evaluated.
fn as_split<T: Real>(x: &Factors<T>, splits: &[f64], problem: Problem) -> Pair<Vec<f64>> {
    let squares = Pair::from_fn(|side| x[side].row_sums(Vector::squared));
    let is_empty = |k: usize| {
        problem.scale_is_free()
            && k >= problem.known_count()
            && squares.w[k].min(squares.h[k]) == 0.0
    };
    Pair::from_fn(|side| {
        let multiplier = |(k, &split): (usize, &f64)| {
            if is_empty(k) { 0.0 } else { side.of((split, split.recip())) }
        };
        splits.iter().enumerate().map(multiplier).collect()
    })
}

/// Scales each learned part to the mean sum of the fixed parts, so that all usages are in the same
/// unit.
fn like_the_known<T: Real>(x: &Factors<T>, (side, count): (Side, usize)) -> Pair<Vec<f64>> {
    let sums = Pair::from_fn(|side| x[side].row_sums(|x| x.map(T::abs)));
    let typical = sums[side][..count].iter().sum::<f64>() / count as f64;
    let mut multipliers = Pair::from_fn(|_| vec![1.0; sums.w.len()]);
    for k in count..sums.w.len() {
        let size = sums[side][k] / typical;
        (multipliers[side][k], multipliers[other(side)][k]) =
            if sums.w[k] > 0.0 && sums.h[k] > 0.0 { (size.recip(), size) } else { (0.0, 0.0) };
    }
    multipliers
}

/// Finds what to divide each component by, so that the entries of each line sum as nearly to one as
/// possible in the least-squares sense. A line of zeros has no influence. No component is left with
/// less than a tenth of an even share.
fn fraction_divisors<T: Real>(x: &WideMatrix<T>) -> Vec<f64> {
    const SWEEPS: usize = 200;
    let (rank, sums, gram) = (x.rows(), x.row_sums(|x| x), gram(x));
    let mut multipliers = vec![0.0; rank];
    for k in (0..SWEEPS).flat_map(|_| 0..rank).filter(|&k| gram[[k, k]] > 0.0) {
        let others: f64 =
            (0..rank).filter(|&l| l != k).map(|l| gram[[k, l]] * multipliers[l]).sum();
        multipliers[k] = (sums[k] - others).max(0.1 * sums[k] / rank as f64) / gram[[k, k]];
    }
    multipliers.into_iter().map(f64::recip).collect()
}

/// Gives each component the norm that `normalize` asks for. This follows section 4 of Chu et al.,
/// with a square root that is missing there. Without `normalize`, a component gets equal root mean
/// squares in W and in H, so that duplicating V's rows only duplicates W's rows.
fn multipliers<T: Real>(x: &Factors<T>, units: Units, plan: &FitPlan) -> Pair<Vec<f64>> {
    let mut norms = Pair::from_fn(|side| x[side].row_sums(Vector::squared));
    for norms in [&mut norms.w, &mut norms.h] {
        // S mixes the components, so that they can only be scaled all alike.
        let shared = (plan.theta() > 0.0).then(|| norms.iter().sum::<f64>());
        norms.iter_mut().for_each(|norm| *norm = shared.unwrap_or(*norm).sqrt());
    }
    let unit_norm = |side: Side, norms: &[f64]| {
        (side, norms.iter().map(|norm| norm * units.factor[side]).collect())
    };
    let means = |side: Side| {
        Vec::from_iter(x[side].row_sums(|x| x).into_iter().map(|sum| sum / x[side].cols() as f64))
    };
    let (side, sizes): (Side, Vec<f64>) = match plan.normalization() {
        Normalize::WL1 => unit_norm(Side::W, &x.w.row_sums(|x| x)),
        Normalize::HL1 => unit_norm(Side::H, &x.h.row_sums(|x| x)),
        Normalize::WMean => unit_norm(Side::W, &means(Side::W)),
        Normalize::HMean => unit_norm(Side::H, &means(Side::H)),
        Normalize::WFractions => unit_norm(Side::W, &fraction_divisors(&x.w)),
        Normalize::HFractions => unit_norm(Side::H, &fraction_divisors(&x.h)),
        Normalize::WL2 => unit_norm(Side::W, &norms.w),
        Normalize::HL2 => unit_norm(Side::H, &norms.h),
        Normalize::None => {
            let widths = (x.h.cols() as f64 / x.w.cols() as f64).sqrt();
            (
                Side::W,
                norms.w.iter().zip(&norms.h).map(|(w, h)| (w * widths).sqrt() / h.sqrt()).collect(),
            )
        }
    };
    let mut multipliers = Pair::from_fn(|_| vec![0.0; plan.rank()]);
    for k in (0..plan.rank()).filter(|&k| norms.w[k] > 0.0 && norms.h[k] > 0.0) {
        (multipliers[side][k], multipliers[other(side)][k]) = (sizes[k].recip(), sizes[k]);
    }
    multipliers
}
