//! Whether every start finds the same components: Rousseeuw's silhouette of W's columns under the
//! cosine distance, as Alexandrov et al. 2013 use it for mutational signatures.

use ndarray::{Array2, Axis};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::kernels::map_in_parallel;
use crate::study::parts::Parts;

/// Longer columns are hashed to this length with random signs, which keeps cosines to about 0.01.
const LONGEST: usize = 8192;

/// W's columns as rows of unit length, or of zeros.
pub struct Directions(Array2<f32>);

impl Directions {
    pub fn of(mut w: Array2<f64>) -> Self {
        if w.nrows() > LONGEST {
            let (mut hashed, mut rng) =
                (Array2::zeros((LONGEST, w.ncols())), Pcg64Mcg::seed_from_u64(0));
            for row in w.rows() {
                let sign = if rng.random() { 1.0 } else { -1.0 };
                hashed.row_mut(rng.random_range(0..LONGEST)).scaled_add(sign, &row);
            }
            w = hashed;
        }
        Self(Parts::new(w.view(), |_| 1.0).directions)
    }

    /// Returns these directions in the order of their partners in `reference`. They are paired
    /// greedily, the most alike first.
    fn matched_to(&self, reference: &Self) -> Array2<f32> {
        let mut pairs: Vec<_> =
            reference.0.dot(&self.0.t()).indexed_iter().map(|(at, &cosine)| (at, cosine)).collect();
        pairs.sort_by(|a, b| b.1.total_cmp(&a.1));
        let (mut order, mut taken) = (vec![None; self.0.nrows()], vec![false; self.0.nrows()]);
        for ((theirs, mine), _) in pairs {
            if order[theirs].is_none() && !taken[mine] {
                (order[theirs], taken[mine]) = (Some(mine), true);
            }
        }
        self.0.select(Axis(0), &Vec::from_iter(order.into_iter().flatten()))
    }
}

/// The mean silhouette over all the components of all the `starts`. There must be at least two
/// starts, of a rank of at least two.
pub fn mean(starts: &[&Directions], best: &Directions) -> f64 {
    let matched = map_in_parallel(starts, starts.len(), |start| start.matched_to(best));
    let sums = matched.iter().fold(Array2::<f32>::zeros(best.0.dim()), |sums, start| sums + start);
    let (count, rank) = (starts.len() as f64, sums.nrows());
    let mut total = 0.0;
    for start in &matched {
        // The mean distance to a cluster of unit vectors follows from their sum.
        let cosines = start.dot(&sums.t()).mapv(f64::from);
        for k in 0..rank {
            let itself = f64::from(start.row(k).dot(&start.row(k)));
            let within = (1.0 - (cosines[[k, k]] - itself) / (count - 1.0)).max(0.0);
            let nearest =
                (0..rank).filter(|&l| l != k).map(|l| cosines[[k, l]]).fold(f64::MIN, f64::max);
            let between = (1.0 - nearest / count).max(0.0);
            total += (between - within) / between.max(within).max(1e-6);
        }
    }
    total / (count * rank as f64)
}
