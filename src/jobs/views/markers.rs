//! Scores the features that distinguish each component, after the gene scores of Kotliar et al.
//! 2019.
//!
//! Every sample is scaled to the same mean. Every feature is then standardised, and regressed on
//! the components' shares of the samples. A score says by how many standard deviations the feature
//! would be above its mean in a sample made of that component alone. Samples are weighted by their
//! size, since a larger one has less noise.

use ndarray::{Array1, Array2, Axis};
use ndarray_linalg::InverseC;

use crate::factorize::Role;
use crate::factorize::{Pair, Product, other};
use crate::jobs::assembly::Sources;
use crate::jobs::axes::{Axes, along};
use crate::jobs::plan::Plan;
use crate::prepare::Table;

/// The regression's ridge, relative to the mean of its Gram matrix's diagonal. It divides the score
/// between components that always occur together.
const RIDGE: f64 = 1e-6;

pub(super) struct Scores {
    /// A row for each uploaded feature, and a column for each component.
    pub values: Array2<f64>,
    pub labels: Option<Vec<String>>,
}

impl Scores {
    pub fn new(sources: Sources, mut product: Product, plan: &Plan) -> Self {
        let (features, (axes, _)) = (plan.parts(), sources.axes(plan));
        let Sources { mut v, weights, .. } = sources;
        if let Some((role @ Role::Weights, weights)) = weights {
            let weights = Axes::whole(&v.labels).aligned(role, weights).matrix;
            v.matrix =
                v.matrix.map(|i, j, value| if weights.get(i, j) > 0.0 { value } else { f64::NAN });
        }
        let Pair { w: rows, h: cols } =
            Pair::from_fn(|axis| axes.kept[axis].clone().filter(|_| axis != features));
        let v = v.reordered(rows, cols);
        let sizes = std::mem::take(&mut product.0[features]).mapv_into(f64::abs).sum_axis(Axis(0));
        let usages = std::mem::take(&mut product.0[other(features)]).mapv_into(f64::abs) * &sizes;
        Self {
            values: regressed(&Table { features, ..plan.table(&v.matrix) }, &usages),
            labels: along(&v.labels, features).map(<[String]>::to_vec),
        }
    }
}

/// Returns the scores, with a row for each feature. Each row of `usages` adds up to its sample's
/// size. A missing cell is taken to equal its feature's mean.
fn regressed(table: &Table, usages: &Array2<f64>) -> Array2<f64> {
    let (rank, levelled) = (usages.ncols(), table.inverse_means());
    let moments = table.moments(|sample| levelled[sample]);
    let usages = usages.as_standard_layout();
    let (of_samples, mut sums) =
        (usages.as_slice().expect("it is in standard layout"), vec![0.0; moments.len() * rank]);
    let mut add = |feature: usize, sample: usize, value: f64| {
        let pairs = sums[feature * rank..][..rank].iter_mut().zip(&of_samples[sample * rank..]);
        pairs.for_each(|(sum, usage)| *sum += value * usage);
    };
    // `for_each` skips zeros. If they count as data, the mean is not subtracted cell by cell here,
    // but for all samples at once below.
    let zeros_count = !table.missing_cells.zeros_are_missing;
    table.for_each(|feature, sample, value| {
        let centre = if zeros_count { 0.0 } else { moments[feature].mean };
        add(feature, sample, value * levelled[sample] - centre);
    });
    if zeros_count {
        table.for_each_blank(|feature, sample| add(feature, sample, moments[feature].mean));
    }
    let mut sums = Array2::from_shape_vec((moments.len(), rank), sums).expect("it has that shape");
    let of_all = if zeros_count { usages.sum_axis(Axis(0)) } else { Array1::zeros(rank) };
    for (mut sums, own) in sums.rows_mut().into_iter().zip(&moments) {
        sums.scaled_add(-own.mean, &of_all);
        sums *= own.deviation().map_or(0.0, f64::recip);
    }
    let sizes = usages.sum_axis(Axis(1)).mapv(|size| size.max(f64::MIN_POSITIVE));
    let mut gram = usages.t().dot(&(&usages / &sizes.insert_axis(Axis(1))));
    let ridge = RIDGE * gram.diag().sum() / rank as f64;
    gram.diag_mut().mapv_inplace(|value| value + ridge);
    // Only usages that are all zero leave it singular.
    sums.dot(&gram.invc().unwrap_or_else(|_| Array2::zeros((rank, rank))))
}
