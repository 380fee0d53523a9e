//! Generates the data for the bootstrap fits, and computes the quantiles of their factors.
//!
//! Resampling the samples shows how uncertain the parts are. It says nothing about the noise in a
//! sample's own cells, which decides how uncertain its usages are. So the usages are fitted to a
//! copy of V with fresh noise added.

use ndarray::Array2;
use rand::{RngExt, SeedableRng};
use rand_distr::{Gamma, StandardNormal};
use rand_pcg::Pcg64Mcg;

use crate::factorize::{
    Cell, Cells, FitPlan, FixedComponents, Noise, Observations, Product, Trend, mean,
};
use crate::kernels::Side;
use crate::matrix::Dense;

/// The share of the noise's variance that is added to V when the parts are refitted. Noise biases
/// the parts outwards, which resampling alone does not reveal. With some more noise they move
/// further the same way, so that the replicates show the bias.
pub const NOISE_FOR_PARTS: f64 = 0.25;
/// The estimate of a sample's own noise level is shrunk towards the common level, with the weight
/// of this many cells.
const PRIOR_CELLS: f64 = 10.0;

/// Draws `count` indices below `count` with replacement, in blocks of `block` consecutive ones that
/// may wrap around. This is the circular block bootstrap of Politis and Romano 1992.
pub fn resample(count: usize, block: usize, seed: u64) -> Vec<usize> {
    let mut rng = Pcg64Mcg::seed_from_u64(seed);
    let firsts = std::iter::repeat_with(|| rng.random_range(0..count));
    firsts.flat_map(|first| (first..first + block).map(move |at| at % count)).take(count).collect()
}

/// Returns a copy of V with noise added, whose variance is `share` times that of V around the fit
/// in `product`. That variance is estimated as a function of the fitted value, times a level for
/// each sample. `usages` is the side of the samples.
pub fn with_fresh_noise(
    cells: &Cells,
    product: &Product,
    fit_plan: &FitPlan,
    (usages, held): (Side, FixedComponents),
    share: f64,
    seed: u64,
) -> Observations {
    let (sample, leverage) = Noise::residuals(cells, product, held);
    let noise = Noise::assumed(cells, fit_plan).learned_from(&sample, leverage);
    // Counts and mostly zero matrices get gamma noise, which leaves a zero as it is. The nonzero
    // cells must then carry the variance of the zeros too.
    let is_counted = !fit_plan.loss().is_least_squares() || cells.are_mostly_zeros();
    let unit = |y: f64| {
        if is_counted {
            noise.loss.variance(y) * if fit_plan.loss().is_least_squares() { y.abs() } else { 1.0 }
        } else {
            1.0
        }
    };
    let square = |cell: Cell, y: f64| {
        cell.weight * (noise.winsorized(cell, y) - y).powi(2) / (1.0 - leverage)
    };
    let points = sample
        .iter()
        .map(|&(cell, y)| (y.abs(), [square(cell, y), unit(y)].map(|term| cell.times * term)));
    let ratio = |bin: &mut [[f64; 2]]| {
        let [squares, units] = [0, 1].map(|at| mean(bin.iter().map(|terms| terms[at])));
        (squares / units.max(f64::MIN_POSITIVE)).sqrt()
    };
    let deviation = Trend::through(points.collect(), ratio).unwrap_or(Trend::constant(0.0));
    let variance =
        |cell: Cell, y: f64| deviation.at(y.abs()).powi(2) * unit(noise.winsorized(cell, y));

    let sample_of = |cell: Cell| if usages == Side::W { cell.row } else { cell.col };
    let mut own = vec![[PRIOR_CELLS; 2]; product.0[usages].nrows()];
    if !cells.are_mostly_zeros() {
        cells.for_each_listed(product, |cell, y| {
            let standardised =
                square(cell, y) / (deviation.at(y.abs()).powi(2) * unit(y.max(cell.value / 2.0)));
            let [sum, count] = &mut own[sample_of(cell)];
            if standardised.is_finite() {
                (*sum, *count) = (*sum + standardised, *count + 1.0);
            }
        });
    }

    let (mut noisy, mut rng) = (cells.observations.clone(), Pcg64Mcg::seed_from_u64(seed));
    cells.for_each_listed(product, |cell, y| {
        let ([sum, count], value) = (own[sample_of(cell)], cell.value);
        let variance = share * variance(cell, y) * sum / count / cell.weight;
        let fresh = match Gamma::new(value * value / variance, variance / value) {
            _ if !is_counted || value < 0.0 => {
                value + variance.sqrt() * rng.sample::<f64, _>(StandardNormal)
            }
            Ok(gamma) => rng.sample(gamma).max(1e-6 * value),
            Err(_) => value,
        };
        noisy.set(cell.row, cell.col, if fresh.is_finite() { fresh } else { value });
    });
    noisy
}

/// One factor from all the bootstrap fits, with a row for each entry of the factor and a column for
/// each fit.
pub struct Replicates(Array2<f64>);

impl Replicates {
    pub fn new(entries: usize, fits: usize) -> Self {
        Self(Array2::zeros((entries, fits)))
    }

    pub fn put(&mut self, fit: usize, factor: &Dense) {
        self.0
            .column_mut(fit)
            .iter_mut()
            .enumerate()
            .for_each(|(at, value)| *value = factor.values.get(at));
    }

    /// Sorts each row in ascending order, which is the form that is stored.
    ///
    /// If the replicates are biased one way from the `served` factor, that factor is biased the
    /// same way from the truth. So each quantile is replaced by its mirror image about the served
    /// value where that lies further out. This gives the union of the percentile interval and the
    /// basic interval (Davison and Hinkley 1997, section 5.2).
    pub fn sorted(self, served: Option<&Dense>) -> Dense {
        let ((entries, fits), (mut values, _)) = (self.0.dim(), self.0.into_raw_vec_and_offset());
        // Mirror images are clamped to the range of the factor's values, so that they respect
        // bounds such as nonnegativity.
        let (least, most) =
            values.iter().fold((0.0, 0.0), |(least, most), x| (x.min(least), x.max(most)));
        for (at, row) in values.chunks_mut(fits).enumerate() {
            row.sort_unstable_by(f64::total_cmp);
            let Some(centre) = served.map(|served| served.values.get(at)) else { continue };
            let mirrored = |x: f64| (2.0 * centre - x).clamp(centre.min(least), centre.max(most));
            for (low, high) in (0..fits / 2).zip((0..fits).rev()) {
                (row[low], row[high]) =
                    (row[low].min(mirrored(row[high])), row[high].max(mirrored(row[low])));
            }
        }
        Dense::new(entries, fits, values)
    }
}

/// The `share` quantile of each entry of a factor with this shape, from [`Replicates::sorted`]. The
/// k-th of N values stands for the quantile k/(N + 1), which is the chance that a further value
/// falls below it.
pub fn quantile_of(sorted: &Dense, share: f64, (rows, cols): (usize, usize)) -> Dense {
    let place = (share * (sorted.cols + 1) as f64 - 1.0).clamp(0.0, (sorted.cols - 1) as f64);
    Dense::from_fn(rows, cols, |i, j| {
        let [below, above] =
            [place.floor(), place.ceil()].map(|at| sorted.get(i * cols + j, at as usize));
        below + place.fract() * (above - below)
    })
}
