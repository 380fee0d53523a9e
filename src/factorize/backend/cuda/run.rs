//! One run's arrays on the card, the order for its next step, and the measures from its last step.

use std::sync::Arc;

use super::algorithm::Algorithm;
use super::arguments::Factor;
use super::card::padded;
use super::view::View;
use crate::factorize::backend::setup::Setup;
use crate::factorize::objective::FactorSums;
use crate::factorize::objective::{ComponentTerms, Factors, Norms, Pair, Problem};
use crate::gpu::{Address, Buffer, Gpu, Result};
use crate::kernels::{Real, Side, WideMatrix};

pub struct Run {
    pub view: Arc<View>,
    /// The run's slot among those that share a dense product.
    pub slot: usize,
    /// The size in bytes of one number in the run's precision.
    pub real: usize,
    pub rank: usize,
    pub algorithm: Algorithm,
    pub problem: Problem,
    /// The multiplier that takes V on the card to the fit's own units.
    pub scale: f64,
    /// The multiplier that does so for the weights.
    pub weight_scale: f64,
    pub arrays: Pair<Arrays>,
    pub order: Order,
    pub found: Found,
}

/// The arrays of one factor. The kernels get the private ones as a [`Factor`], whose fields
/// `kernels/common.cu` explains.
pub struct Arrays {
    ahead: Buffer,
    plain: Buffer,
    counts: Option<Buffer>,
    scales: Option<Buffer>,
    prior: Option<[Buffer; 2]>,
    free: Option<Buffer>,
    /// The best iterate so far.
    pub kept: Buffer,
    /// Under KL, the gradient's two parts `up` and `down`.
    pub gradient: Option<[Buffer; 2]>,
}

/// What a run asks of its next step.
#[derive(Clone, Copy, Default)]
pub struct Order {
    /// Whether to update the factors. If not, they are only measured.
    pub steps: bool,
    /// Whether to keep the factors from before the step.
    pub keeps: bool,
    /// Whether the step's products may be in TF32.
    pub allows_tf32: bool,
    /// How far to extrapolate, if at all.
    pub beta: Option<f64>,
    /// Whether the last extrapolation raised the objective, and must be undone first.
    pub drops: bool,
    /// The limits on each line's sweeps, as in `Sweeping`.
    pub most_sweeps: usize,
    pub settled: f64,
}

/// The measures of the current factors, in the fit's scaled units.
#[derive(Default)]
pub struct Found {
    pub moments: Pair<Moments>,
    pub gradient_norm: Pair<f64>,
    /// The part of the loss that depends on the factors. For least squares it is ‖V − WH‖² − ‖V‖²,
    /// and for KL the loss plus Σ ω·v.
    pub varying_loss: f64,
    /// The squared residual without weights. It is set only under KL.
    pub residual_squared: f64,
    /// ‖C‖ for the side that was solved last. It is set only under least squares.
    pub c_norm: f64,
    /// The mean number of sweeps of a line in this step, added up over both sides.
    pub sweeps: f64,
}

/// Sums over one factor's lines. In a resample, each line counts as often as it was drawn.
#[derive(Default)]
pub struct Moments {
    /// The sum of each component's entries.
    pub totals: Vec<f64>,
    /// Each component's ‖·‖₁ and ‖·‖₂, in the scale in which the penalty applies.
    pub norms: Vec<[f64; 2]>,
    pub nonzeros: f64,
    /// The prior's term in the objective, ½·Σ ridge·(x − centre)².
    pub shrinkage: f64,
}

impl Run {
    pub fn new<T: Real>(
        gpu: &Arc<Gpu>,
        (view, slot, width): (&Arc<View>, usize, usize),
        algorithm: Algorithm,
        weight_unit: f64,
        setup: &Setup<T>,
        x: &Factors<T>,
    ) -> Result<Self> {
        let Setup { operands, problem, plan, pinned, prior } = setup;
        let scaled = operands.scaled;
        assert!(padded(plan.rank()) <= width);
        let arrays = |side: Side| {
            let upload = |x: &WideMatrix<f64>, width| {
                Buffer::of(gpu, &view.rows::<T, _>(side, x, width, false))
            };
            let ahead = Buffer::of(gpu, &view.rows::<T, T>(side, &x[side], width, false))?;
            let like_it = || Buffer::new(gpu, ahead.bytes);
            let scales = scaled.scales.as_ref().filter(|_| problem.penalty.is_standardised());
            Result::Ok(Arrays {
                plain: ahead.copy()?,
                counts: view
                    .counts::<T>(side)
                    .map(|counts| Buffer::of(gpu, &counts))
                    .transpose()?,
                scales: scales.map(|scales| upload(&scales[side], 1)).transpose()?,
                prior: match prior {
                    Some(prior) => Some([
                        upload(&prior.ridge[side], width)?,
                        upload(&prior.centre[side], width)?,
                    ]),
                    None => None,
                },
                free: pinned.free[side].as_ref().map(|free| upload(free, width)).transpose()?,
                kept: like_it()?,
                gradient: match algorithm == Algorithm::Multiplicative {
                    true => Some([like_it()?, like_it()?]),
                    false => None,
                },
                ahead,
            })
        };
        Ok(Self {
            view: Arc::clone(view),
            slot,
            real: size_of::<T>(),
            rank: plan.rank(),
            algorithm,
            problem: *problem,
            scale: view.v.unit / scaled.v.unit,
            weight_scale: weight_unit / scaled.weight_unit,
            arrays: Pair { w: arrays(Side::W)?, h: arrays(Side::H)? },
            order: Order::default(),
            found: Found::default(),
        })
    }

    pub fn factor(&self, side: Side) -> Factor {
        let Arrays { ahead, plain, counts, scales, prior, free, .. } = &self.arrays[side];
        let [counts, scales, free] =
            [counts, scales, free].map(|array| array.as_ref().map_or(0, |array| array.at));
        let [ridge, centre] = prior.as_ref().map_or([0; 2], |both| both.each_ref().map(|x| x.at));
        let lines = self.view.lines(side);
        Factor { ahead: ahead.at, plain: plain.at, counts, scales, ridge, centre, free, lines }
    }

    /// The array with the factor that is measured and returned. For the W of `ehals` that is the
    /// one without extrapolation, since the extrapolated W may be negative.
    pub fn iterate(&self, side: Side) -> &Buffer {
        let Arrays { ahead, plain, .. } = &self.arrays[side];
        if (self.algorithm, side) == (Algorithm::Hals, Side::W) { plain } else { ahead }
    }

    /// The addresses of the gradient's two parts, `up` and `down`.
    pub fn gradient(&self, side: Side) -> [Address; 2] {
        self.arrays[side].gradient.as_ref().expect("the loss is KL").each_ref().map(|part| part.at)
    }

    /// The penalty's linear and quadratic term for each component. The prior's terms are left out,
    /// since the kernels add them from the run's arrays.
    pub fn terms(&self, side: Side) -> ComponentTerms {
        self.problem.penalty.and(None).bound(side, self.rank, self).components
    }

    /// The root mean square of this factor's entries, as they were last measured.
    pub fn typical_entry(&self, side: Side) -> f64 {
        let squares: f64 = self.found.moments[side].norms.iter().map(|[_, norm]| norm * norm).sum();
        (squares / (self.rank * self.view.lines(side)) as f64).sqrt()
    }

    /// Whether the two can take their next step in the same launches.
    pub fn goes_with(&self, other: &Self) -> bool {
        let kind = |run: &Self| {
            let Order { steps, allows_tf32, .. } = run.order;
            (
                Arc::as_ptr(&run.view.v),
                run.real,
                run.algorithm,
                run.problem.fixed,
                steps,
                allows_tf32,
            )
        };
        kind(self) == kind(other)
    }
}

impl FactorSums for Run {
    fn norms(&self) -> Vec<Norms> {
        (0..self.rank).map(|k| Pair::from_fn(|side| self.found.moments[side].norms[k])).collect()
    }

    /// The card has already computed this sum, from its own copy of the prior.
    fn half_squared_distance(&self, _: &Factors<f64>, _: &Factors<f64>) -> f64 {
        self.found.moments.w.shrinkage + self.found.moments.h.shrinkage
    }
}
