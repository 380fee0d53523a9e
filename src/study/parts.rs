//! The parts of different fits, matched one to one, and how alike they are.

use ndarray::{Array1, Array2, Axis};
use pathfinding::kuhn_munkres::kuhn_munkres;
use pathfinding::matrix::Matrix;

/// With this agreement, a part is within half the angle to any other.
pub const FOUND_AGAIN: f64 = 0.75;

/// A row for each part: of unit length, or zero.
#[derive(Clone)]
pub struct Parts {
    pub directions: Array2<f32>,
    pub lengths: Array1<f64>,
}

/// For each part of a reference, its partner in another fit.
pub struct Matching {
    pub partners: Vec<usize>,
    /// Rousseeuw's silhouette under the cosine distance: 1 if the partner is the same, and 0 if it
    /// is as near to another of the reference's parts. A plain cosine would not do, since over a
    /// background all parts are alike.
    pub agreement: Vec<f64>,
}

impl Parts {
    /// `factor` has a row for each feature, and `scales` bring those to the same units.
    pub fn new(factor: &Array2<f64>, scales: &Array1<f64>) -> Self {
        Self::of_rows(&factor.t() * scales)
    }

    pub fn of_rows(rows: Array2<f64>) -> Self {
        let rows = rows.as_standard_layout();
        let lengths = rows.map_axis(Axis(1), |row| row.dot(&row).sqrt());
        let mut directions = Array2::zeros(rows.dim());
        for ((mut direction, row), length) in
            directions.outer_iter_mut().zip(rows.outer_iter()).zip(&lengths)
        {
            let length = length.max(f64::MIN_POSITIVE);
            direction.zip_mut_with(&row, |unit, value| *unit = (value / length) as f32);
        }
        Self { directions, lengths }
    }

    pub fn rank(&self) -> usize {
        self.lengths.len()
    }

    /// The matching with the greatest sum of cosines. `other` has at least as many parts.
    pub fn match_in(&self, other: &Self) -> Matching {
        let (mine, theirs) = (self.directions.mapv(f64::from), other.directions.mapv(f64::from));
        let cosines = mine.dot(&theirs.t());
        let whole = Matrix::from_fn(self.rank(), other.rank(), |at| (cosines[at] * 1e12) as i64);
        let partners = kuhn_munkres(&whole).1;
        let agreement = |(k, &partner): (usize, &usize)| {
            // Half the squared distance is one less the cosine, with more digits.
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
