//! Makes a start for a lower rank from a fit at a higher one.
//!
//! A fit with components to spare seldom misses a part, while one at the true rank often does. So
//! the most reliable start at that rank is the higher fit, less the components that the others can
//! best replace.

use ndarray::{Array1, Array2, ArrayView1, Axis};

use crate::factorize::{FixedComponents, Noise, Pair, Product, SIDES, other};

const SWEEPS: usize = 30;

/// Removes components one at a time until `rank` are left. Each time, it takes the one that a
/// mixture of the others replaces with the least harm, and folds it into them. Components that are
/// `held` stay. `scales` bring the rows and columns to the same units.
pub fn pruned(
    mut product: Product,
    rank: usize,
    held: FixedComponents,
    noise: &Noise,
    scales: &Pair<Array1<f64>>,
) -> Product {
    // Each row and column is weighted as the loss would weight it, given its mean fitted value.
    let weights = Pair::from_fn(|side| {
        let (own, across) = (&product.0[side], &product.0[other(side)]);
        let levels = own.dot(&across.mean_axis(Axis(0)).expect("V has lines"));
        let weights =
            levels.mapv(|level| noise.loss.variance(level).sqrt().recip()) * &scales[side];
        weights.insert_axis(Axis(1))
    });
    while product.rank() > rank {
        let weighted = Pair::from_fn(|side| &product.0[side] * &weights[side]);
        let grams = Pair::from_fn(|side| weighted[side].t().dot(&weighted[side]));
        let removals = SIDES
            .into_iter()
            .filter(|&side| held.is_none_or(|(parts, _)| parts == side))
            .flat_map(|side| {
                (held.map_or(0, |(_, count)| count)..product.rank()).map(move |k| (side, k))
            })
            .map(|(side, k)| {
                let (mixture, miss) = as_mixture(&grams[side], k);
                let harm = match noise.discounts_outliers() {
                    // A spare component may have fitted one gross outlier. A sum of squares would
                    // make it look indispensable, so square roots are summed instead.
                    true => {
                        let missed = &weighted[side].column(k) - weighted[side].dot(&mixture);
                        sum_of_roots(missed.view()) * sum_of_roots(weighted[other(side)].column(k))
                    }
                    false => miss * grams[other(side)][[k, k]],
                };
                (harm, side, k, mixture)
            });
        let (_, side, k, mixture) =
            removals.min_by(|a, b| a.0.total_cmp(&b.0)).expect("there are components");
        let across = &mut product.0[other(side)];
        *across += &(&across.column(k).insert_axis(Axis(1)) * &mixture);
        let kept = Vec::from_iter((0..product.rank()).filter(|&l| l != k));
        product = Product(Pair::from_fn(|side| {
            product.0[side].select(Axis(1), &kept).as_standard_layout().into_owned()
        }));
    }
    product
}

fn sum_of_roots(x: ArrayView1<f64>) -> f64 {
    x.iter().map(|value| value.abs().sqrt()).sum()
}

/// The nonnegative mixture of the other vectors that is nearest to the `k`-th, and its squared
/// distance, by coordinate descent on their Gram matrix.
fn as_mixture(gram: &Array2<f64>, k: usize) -> (Array1<f64>, f64) {
    let (mut mixture, mut slope) = (Array1::<f64>::zeros(gram.nrows()), -gram.row(k).to_owned());
    for _ in 0..SWEEPS {
        for l in (0..gram.nrows()).filter(|&l| l != k && gram[[l, l]] > 0.0) {
            let step = (-slope[l] / gram[[l, l]]).max(-mixture[l]);
            if step != 0.0 {
                mixture[l] += step;
                slope.scaled_add(step, &gram.row(l));
            }
        }
    }
    let miss = gram[[k, k]] + mixture.dot(&(&slope - &gram.row(k)));
    (mixture, miss.max(0.0))
}
