//! What one run keeps on the card, what it asks of its next step, and what that finds.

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
    /// Its place among the runs that share a dense product.
    pub slot: usize,
    /// The bytes of its numbers.
    pub real: usize,
    pub rank: usize,
    pub algorithm: Algorithm,
    pub problem: Problem,
    /// What turn V and the weights on the card into the fit's own units.
    pub scale: f64,
    pub weight_scale: f64,
    pub arrays: Pair<Arrays>,
    pub order: Order,
    pub found: Found,
}

/// Of one factor. [`Factor`] has those that are not public.
pub struct Arrays {
    ahead: Buffer,
    plain: Buffer,
    counts: Option<Buffer>,
    scales: Option<Buffer>,
    prior: Option<[Buffer; 2]>,
    free: Option<Buffer>,
    /// The best iterate so far.
    pub kept: Buffer,
    /// Under KL, the two parts of the gradient.
    pub gradient: Option<[Buffer; 2]>,
}

#[derive(Clone, Copy, Default)]
pub struct Order {
    /// Otherwise the factors are only measured.
    pub steps: bool,
    /// Whether to keep the factors from before the step.
    pub keeps: bool,
    /// Whether its products may be in TF32.
    pub allows_tf32: bool,
    /// How far to extrapolate, if at all.
    pub beta: Option<f64>,
    /// Whether the last extrapolation has failed, and is undone first.
    pub drops: bool,
    pub most_sweeps: usize,
    pub settled: f64,
}

/// Of the present factors, in scaled units.
#[derive(Default)]
pub struct Found {
    pub moments: Pair<Moments>,
    pub gradient_norm: Pair<f64>,
    /// Of least squares, ‖V − WH‖² − ‖V‖². Of KL, the loss plus Σ ω·v.
    pub varying_loss: f64,
    /// Of KL, without weights.
    pub residual_squared: f64,
    /// Of least squares, for the side last solved.
    pub c_norm: f64,
    /// In this step, for the mean line of each side together.
    pub sweeps: f64,
}

/// Sums over one factor's lines, each as often as it was drawn.
#[derive(Default)]
pub struct Moments {
    /// Of each component.
    pub totals: Vec<f64>,
    /// Its ‖·‖₁ and ‖·‖₂, as a penalty sees them.
    pub norms: Vec<[f64; 2]>,
    pub nonzeros: f64,
    /// What the prior penalties.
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

    /// The factor that is measured and served. The W of `ehals` may be negative where it is ahead.
    pub fn iterate(&self, side: Side) -> &Buffer {
        let Arrays { ahead, plain, .. } = &self.arrays[side];
        if (self.algorithm, side) == (Algorithm::Hals, Side::W) { plain } else { ahead }
    }

    /// The address of `up`, and of `down`.
    pub fn gradient(&self, side: Side) -> [Address; 2] {
        self.arrays[side].gradient.as_ref().expect("the loss is KL").each_ref().map(|part| part.at)
    }

    /// The bound of the penalty. The kernels add the prior's themselves, from the run's arrays.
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

    /// The card has summed it already, from its own copy of the prior.
    fn half_squared_distance(&self, _: &Factors<f64>, _: &Factors<f64>) -> f64 {
        self.found.moments.w.shrinkage + self.found.moments.h.shrinkage
    }
}
