//! The starting factors.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::state::{Factors, Pair, SIDES, Smoothing, State};
use super::{Init, Settings, svd};
use crate::kernels::{Line, Operand, Panels, Real, Side, Sweeper, for_panels};

/// The scaled factors that are already known.
pub type Partial = Pair<Option<Panels<f64>>>;

pub fn start<T: Real>(operand: &Operand<T>, given: Partial, settings: &Settings) -> Factors<T> {
    let smoothing = Smoothing(settings.theta);
    match (given.w, given.h) {
        (Some(w), Some(h)) => Pair { w, h }.cast(),
        (Some(w), None) => complete(operand, smoothing, Side::H, &w),
        (None, Some(h)) => complete(operand, smoothing, Side::W, &h),
        (None, None) => generate(operand, settings),
    }
}

/// Fits the `missing` factor roughly to the known one.
fn complete<T: Real>(
    operand: &Operand<T>,
    smoothing: Smoothing,
    missing: Side,
    known: &Panels<f64>,
) -> Factors<T> {
    let x = Pair::from_fn(|side| match side == missing {
        true => Panels::zeros(known.rows(), operand.v.width(side)),
        false => known.cast(),
    });
    let mut state = State::new(operand, smoothing, x);
    let (cols, sub) = (state.x[missing].cols(), &state.sub[missing]);
    let mut sweeper = Sweeper::new(known.rows());
    sweeper.prepare(&sub.q);
    for_panels!([&mut state.x[missing]], cols, 20 * sub.cost(), |panel, [x]| {
        [(0..20).map(|_| sweeper.sweep(sub.c.panel(panel), x)).sum()]
    });
    state.x
}

fn generate<T: Real>(operand: &Operand<T>, settings: &Settings) -> Factors<T> {
    let (v, rank) = (operand.v, settings.rank);
    let rng = &mut Pcg64Mcg::seed_from_u64(settings.seed);
    let mean = v.sum / v.width(Side::W) as f64 / v.width(Side::H) as f64;
    // Uniform entries below this give W·H the mean of V.
    let spread = 2.0 * (mean / rank as f64).sqrt();
    if settings.init == Init::Random {
        return Pair::from_fn(|side| {
            Panels::from_fn(rank, v.width(side), |_, _| spread * rng.random::<f64>())
        });
    }
    let (mut x, lost) = nndsvd(svd::randomized(operand, rank, rng));
    if settings.init != Init::Nndsvd || lost.contains(&true) {
        for side in SIDES {
            x[side].update(|k, _, value| match settings.init {
                // V's nonnegative rank can exceed its rank, so such a component may yet be needed.
                _ if lost[k] => 0.1 * spread * rng.random::<f64>(),
                Init::Nndsvda if value == 0.0 => mean,
                Init::Nndsvdar if value == 0.0 => 0.01 * mean * rng.random::<f64>(),
                _ => value,
            });
        }
    }
    x
}

/// Boutsidis and Gallopoulos 2008: of each singular pair keep the positive or the negative parts,
/// whichever weigh more. Also says which components came out empty.
fn nndsvd<T: Real>(svd: svd::Svd<T>) -> (Factors<T>, Vec<bool>) {
    let mut x = svd.vectors;
    let positive = Pair::from_fn(|side| x[side].row_sums(|line| line.positive().squared()));
    let negative = Pair::from_fn(|side| x[side].row_sums(|line| (-line).positive().squared()));
    let mut scales = Pair::from_fn(|_| vec![T::zero(); svd.values.len()]);
    let mut lost = vec![true; svd.values.len()];
    for (k, sigma) in svd.values.into_iter().enumerate() {
        let weight = |squares: &Pair<Vec<f64>>| (squares.w[k] * squares.h[k]).sqrt();
        let (sign, squares) = match weight(&positive) >= weight(&negative) {
            true => (1.0, &positive),
            false => (-1.0, &negative),
        };
        if sigma * weight(squares) > 0.0 {
            lost[k] = false;
            for side in SIDES {
                scales[side][k] = T::of(sign * (sigma * weight(squares) / squares[side][k]).sqrt());
            }
        }
    }
    for side in SIDES {
        let (cols, scales) = (x[side].cols(), &scales[side]);
        for_panels!([&mut x[side]], cols, 8 * scales.len(), |_, [x]| {
            x.iter_mut().zip(scales).for_each(|(x, &scale)| *x = Line::positive(*x * scale));
            []
        },);
    }
    (x, lost)
}
