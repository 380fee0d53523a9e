//! Matches the parts of different fits one to one, and measures how alike they are.

use ndarray::{Array1, Array2, ArrayView2};
use pathfinding::kuhn_munkres::kuhn_munkres;
use pathfinding::matrix::Matrix;

/// The least agreement at which a part counts as found again. Its partner is then at most half as
/// far from it, by angle, as from any other part.
pub const FOUND_AGAIN: f64 = 0.75;

/// A fit's parts, split into directions and lengths. Each direction is a row, which has unit length
/// or is zero.
#[derive(Clone)]
pub struct Parts {
    pub directions: Array2<f32>,
    pub lengths: Array1<f64>,
}

/// For each part of a reference, its partner in another fit.
pub struct Matching {
    pub partners: Vec<usize>,
    /// For each part, Rousseeuw's silhouette under the cosine distance: 1 if the partner is
    /// identical, and 0 if it is as near to another of the reference's parts. A plain cosine would
    /// not do, since parts that share a background all look alike.
    pub agreement: Vec<f64>,
}

impl Parts {
    /// `factor` has a row for each feature, and `scale` brings those to the same units.
    pub fn new(factor: ArrayView2<f64>, scale: impl Fn(usize) -> f64) -> Self {
        let squares = column_sums(factor, |feature, value| (value * scale(feature)).powi(2));
        let lengths = Array1::from_iter(squares.into_iter().map(f64::sqrt));
        let mut directions = Vec::with_capacity(factor.len());
        for (part, length) in factor.columns().into_iter().zip(&lengths) {
            let inverse = length.max(f64::MIN_POSITIVE).recip();
            directions.extend((0..part.len()).map(|at| (part[at] * scale(at) * inverse) as f32));
        }
        let directions = Array2::from_shape_vec(factor.t().dim(), directions).expect("its shape");
        Self { directions, lengths }
    }

    pub fn rank(&self) -> usize {
        self.lengths.len()
    }

    /// The matching with the greatest sum of cosines, among parts of the same
    /// [kind](crate::factorize::Pins::kinds). `other` has at least as many parts.
    pub fn match_in(&self, other: &Self, kinds: &[Option<usize>]) -> Matching {
        let (mine, theirs) = (self.directions.mapv(f64::from), other.directions.mapv(f64::from));
        let cosines = mine.dot(&theirs.t());
        let kind = |k: usize| kinds.get(k).copied().flatten();
        // The score for pairing parts of different kinds, which outweighs all the cosines together.
        let barred = -2.0 * self.rank() as f64;
        let whole = Matrix::from_fn(self.rank(), other.rank(), |at @ (k, l)| {
            (1e12 * if kind(k) == kind(l) { cosines[at] } else { barred }) as i64
        });
        let partners = kuhn_munkres(&whole).1;
        let agreement = |(k, &partner): (usize, &usize)| {
            // For unit vectors, half the squared distance is 1 − cosine, but it suffers no
            // cancellation.
            let distance = |l: usize| {
                let gap = &mine.row(l) - &theirs.row(partner);
                0.5 * gap.dot(&gap)
            };
            let rival = (0..self.rank())
                .filter(|&l| l != k)
                .max_by(|&a, &b| cosines[[a, partner]].total_cmp(&cosines[[b, partner]]));
            let ratio = distance(k) / rival.map_or(1.0, distance).min(1.0);
            if cosines[[k, partner]] > 0.0 && ratio < 1.0 { 1.0 - ratio } else { 0.0 }
        };
        Matching { agreement: partners.iter().enumerate().map(agreement).collect(), partners }
    }
}

/// For each column, the sum of `term(row, value)` over its cells.
pub(super) fn column_sums(x: ArrayView2<f64>, term: impl Fn(usize, f64) -> f64) -> Vec<f64> {
    let (mut sums, x) = (vec![0.0; x.ncols()], x.as_standard_layout());
    let cells = x.as_slice().expect("it is in standard layout");
    for (row, cells) in cells.chunks(sums.len()).enumerate() {
        sums.iter_mut().zip(cells).for_each(|(sum, &cell)| *sum += term(row, cell));
    }
    sums
}
