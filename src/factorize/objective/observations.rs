//! V, and how much each of its cells counts.

use std::borrow::Cow;
use std::io;
use std::sync::Arc;

use super::origin::{Change, Origin};
use crate::factorize::loss::Loss;
use crate::group::{Group, ShareLimits};
use crate::kernels::{Prepared, Scaled, Share, Side, empty_lines};
use crate::matrix::{Dense, Matrix, Sparse, Values, with_values};

/// Up to this share of missing cells, it is cheaper to correct for them than to weigh every cell.
const FEW_MISSING: f64 = 0.125;

/// What the user knows about the reliability of each cell. The matrix has V's shape, and a valid
/// number wherever V has one.
pub enum Reliability {
    Weights(Matrix),
    /// Standard deviations U, for weights of 1/U².
    Uncertainty(Matrix),
}

/// V with its weights, in the user's units. A cell "counts" unless it is missing, is held out or
/// has a weight of zero.
#[derive(Clone)]
pub struct Observations {
    /// A cell that does not count is NaN here, or if V is sparse, absent.
    pub v: Matrix,
    /// `None` if all cells count alike.
    pub weights: Option<Weights>,
    /// Which other observations these were derived from, and how.
    pub origin: Origin,
    /// The packed copies and the sums of V, of Ω and of Ω∘V. They are kept here so that all fits of
    /// these data can share them.
    pub(super) prepared: [Prepared; 3],
    /// If V is distributed over an MPI group, the part of it that this process, the leader, holds.
    pub(super) share: Option<Arc<Share>>,
}

/// The weights Ω.
#[derive(Clone)]
pub struct Weights {
    /// Ω, divided by its largest entry. If `inverted` is set, this is instead a sparse matrix with
    /// a one in each cell that does not count.
    pub matrix: Matrix,
    /// Whether `matrix` lists the cells that are left out. All other cells then have the weight 1.
    pub inverted: bool,
    /// The largest of the user's weights, which `matrix` has been divided by.
    pub unit: f64,
    /// Ω∘V. `None` if every weight is zero or one, since Ω∘V is then V itself.
    pub weighted_v: Option<Matrix>,
    /// A matrix with a one in each cell that counts. It is present only if some weights are zero
    /// and others are neither zero nor one, so that `matrix` cannot serve as the mask.
    pub mask: Option<Matrix>,
    /// Whether the weights are 1/U² for given uncertainties U, so that the size of the noise is
    /// known.
    pub are_precisions: bool,
}

impl Weights {
    fn new(matrix: Matrix, unit: f64, weighted_v: Option<Matrix>) -> Self {
        let mask = weighted_v
            .as_ref()
            .filter(|_| has_zeros(&matrix))
            .map(|_| matrix.map(|_, _, weight| f64::from(weight > 0.0)));
        Self { matrix, inverted: false, unit, weighted_v, mask, are_precisions: false }
    }

    /// Whether some cell is left out of the loss.
    pub fn has_gaps(&self) -> bool {
        self.inverted || has_zeros(&self.matrix)
    }
}

impl Observations {
    fn of(v: Matrix, weights: Option<Weights>) -> Self {
        Self { v, weights, origin: Origin::new(), prepared: Default::default(), share: None }
    }

    /// Distributes a streamed V over the `group`. The group then does the fits of this V, one at a
    /// time, until it is given another V. Returns the bytes of memory that the leader's share
    /// takes.
    pub fn distribute(&mut self, group: &'static dyn Group, room: ShareLimits) -> io::Result<u64> {
        if let Matrix::Streamed(blocks) = &self.v {
            self.share = Share::distribute(group, blocks, room)?.map(Arc::new);
        }
        Ok(self.share.as_ref().map_or(0, |share| share.bytes))
    }

    /// Leaves the missing cells of `v` out of the loss, and stores the weights in the cheapest form
    /// that the `loss` can use.
    pub fn new(v: Matrix, reliability: Option<Reliability>, loss: Loss) -> Self {
        match (v, reliability) {
            (v @ Matrix::Sparse(_), Some(Reliability::Weights(weights @ Matrix::Sparse(_)))) => {
                Self::listed(&v, &weights)
            }
            (v, Some(Reliability::Weights(weights))) => {
                let weights = weights.into_dense();
                Self::dense(v.into_dense(), |at| weights.values.get(at))
            }
            (v, Some(Reliability::Uncertainty(u))) => {
                let u = u.into_dense();
                Self::dense(v.into_dense(), |at| u.values.get(at).powi(-2)).with_precisions(true)
            }
            (v @ Matrix::Streamed(_), None) => Self::of(v, None),
            (v, None) if loss.properties().needs_weights => Self::dense(v.into_dense(), |_| 1.0),
            (v, None) => match v.values().missing() as f64 / v.count() as f64 {
                0.0 => Self::of(v, None),
                ..=FEW_MISSING if loss.properties().can_subtract_gaps => {
                    let missing = v.entries().filter(|(_, _, value)| value.is_nan());
                    let missing =
                        Sparse::from_entries(v.shape(), missing.map(|(i, j, _)| (i, j, 1.0)));
                    Self::except(v, missing)
                }
                _ => Self::masked(v.into_dense()),
            },
        }
    }

    /// Like [`Self::new`], but the zeros of `v` are left out of the loss too. A sparse `v` stays
    /// sparse.
    pub fn of_nonzeros(v: Matrix, reliability: Option<Reliability>, loss: Loss) -> Self {
        if matches!(v, Matrix::Dense(_)) {
            let blanked = v.map(|_, _, value| if value == 0.0 { f64::NAN } else { value });
            return Self::new(blanked, reliability, loss);
        }
        let weights = v.map(|i, j, value| match &reliability {
            _ if value.is_nan() => 0.0,
            Some(Reliability::Weights(weights)) => weights.get(i, j),
            Some(Reliability::Uncertainty(u)) => u.get(i, j).powi(-2),
            None => 1.0,
        });
        Self::listed(&v, &weights)
            .with_precisions(matches!(reliability, Some(Reliability::Uncertainty(_))))
    }

    /// Records whether the weights are 1/U², and so tell the size of the noise and not only its
    /// ratios between cells.
    pub fn with_precisions(mut self, are_precisions: bool) -> Self {
        self.weights.iter_mut().for_each(|weights| weights.are_precisions = are_precisions);
        self
    }

    pub fn has_uncertainties(&self) -> bool {
        self.weights.as_ref().is_some_and(|weights| weights.are_precisions)
    }

    /// Gives all cells the same weight, except that those in which `left_out` has a one do not
    /// count.
    pub fn except(v: Matrix, left_out: Sparse) -> Self {
        let matrix = Matrix::Sparse(left_out);
        Self::of(v, Some(Weights { inverted: true, ..Weights::new(matrix, 1.0, None) }))
    }

    /// Gives the weight 0 to each missing cell and 1 to all others, in a dense matrix.
    fn masked(mut v: Dense) -> Self {
        let ones = with_values!(&v.values, values => Vec::from_iter(values.iter().map(|value| f32::from(!value.is_nan()))));
        let mask = Matrix::Dense(Dense::new(v.rows, v.cols, ones));
        v.values.narrow();
        Self::of(Matrix::Dense(v), Some(Weights::new(mask, 1.0, None)))
    }

    /// Stores a weight for every cell. `weight` is called with a cell's index in row-major order.
    fn dense(v: Dense, weight: impl Fn(usize) -> f64) -> Self {
        let cells = |cell: &dyn Fn(usize) -> f64| {
            let mut values = Values::F64((0..v.values.len()).map(cell).collect());
            values.narrow();
            Matrix::Dense(Dense::new(v.rows, v.cols, values))
        };
        let weight = |at| if v.values.get(at).is_nan() { 0.0 } else { weight(at) };
        let unit = (0..v.values.len()).map(weight).fold(0.0, f64::max);
        let matrix = cells(&|at| weight(at) / unit);
        let weight = |at| matrix.values().get(at);
        let weighted_v = (!is_binary(&matrix)).then(|| cells(&|at| weight(at) * v.values.get(at)));
        let v = cells(&|at| if weight(at) > 0.0 { v.values.get(at) } else { f64::NAN });
        Self::of(v, Some(Weights::new(matrix, unit, weighted_v)))
    }

    /// Only the cells that are listed in the sparse `weights` count, and V stays sparse.
    fn listed(v: &Matrix, weights: &Matrix) -> Self {
        let unit = weights.values().summary().max;
        let cells = |cell: &dyn Fn(f64, f64) -> f64| {
            let entries =
                weights.entries().map(|(i, j, weight)| (i, j, cell(weight / unit, v.get(i, j))));
            Matrix::Sparse(Sparse::from_entries(v.shape(), entries))
        };
        let matrix = cells(&|weight, _| weight);
        let weighted_v = (!is_binary(&matrix)).then(|| cells(&|weight, value| weight * value));
        let weights = Some(Weights::new(matrix, unit, weighted_v));
        Self::of(cells(&|_, value| value), weights)
    }

    /// Returns a copy that also leaves out the cells in which the sparse matrix `held` has a one.
    pub fn without(&self, held: &Matrix, loss: Loss) -> Self {
        let unit = self.weights.as_ref().map_or(1.0, |weights| weights.unit);
        let kept = |matrix: &Matrix, unit: f64| {
            let kept = matrix.entries().filter(|&(i, j, _)| held.get(i, j) == 0.0);
            let mut kept =
                Sparse::from_entries(self.shape(), kept.map(|(i, j, value)| (i, j, unit * value)));
            kept.values.narrow();
            Matrix::Sparse(kept)
        };
        let rest = match (&self.v, self.cell_weights()) {
            (v @ Matrix::Sparse(_), None) if loss.properties().can_subtract_gaps => {
                let left_out = self.gaps().into_iter().chain([held]).flat_map(Matrix::entries);
                Self::except(kept(v, 1.0), Sparse::from_entries(self.shape(), left_out))
            }
            (v @ Matrix::Sparse(_), Some(weights)) => Self::listed(v, &kept(weights, unit)),
            (v, weights) => {
                let mut v = Matrix::Dense(v.clone().into_dense());
                held.entries().for_each(|(i, j, _)| v.set(i, j, f64::NAN));
                match weights {
                    Some(weights) => {
                        Self::dense(v.into_dense(), |at| unit * weights.values().get(at))
                    }
                    None => Self::new(v, None, loss),
                }
            }
        };
        let origin = self.origin.after(Change::Without(held.clone()));
        Self { origin, ..rest.with_precisions(self.has_uncertainties()) }
    }

    /// Returns a copy that has only these rows (`Side::W`) or columns, which may repeat.
    pub fn with_lines(&self, side: Side, lines: &[usize]) -> Self {
        let pick = |matrix: &Matrix| {
            if side == Side::W { matrix.with_rows(lines) } else { matrix.with_cols(lines) }
        };
        let weights = self.weights.as_ref().map(|weights| Weights {
            matrix: pick(&weights.matrix),
            weighted_v: weights.weighted_v.as_ref().map(pick),
            mask: weights.mask.as_ref().map(pick),
            ..*weights
        });
        let origin = self.origin.after(Change::Lines(side, lines.to_vec()));
        Self { origin, ..Self::of(pick(&self.v), weights) }
    }

    /// Changes the value of a cell. The cell must count, and a sparse V must already list it.
    pub fn set(&mut self, row: usize, col: usize, value: f64) {
        (self.origin, self.prepared) = (Origin::new(), Default::default());
        self.v.set(row, col, value);
        if let Some(Weights { matrix, weighted_v: Some(weighted_v), .. }) = &mut self.weights {
            weighted_v.set(row, col, matrix.get(row, col) * self.v.get(row, col));
        }
    }

    /// A sparse matrix with a one in each cell that does not count. `None` unless the weights are
    /// stored in that inverted form.
    pub fn gaps(&self) -> Option<&Matrix> {
        self.weights.as_ref().filter(|weights| weights.inverted).map(|weights| &weights.matrix)
    }

    /// Ω. `None` if there are no weights, or if they are stored as [`Self::gaps`].
    pub fn cell_weights(&self) -> Option<&Matrix> {
        self.weights.as_ref().filter(|weights| !weights.inverted).map(|weights| &weights.matrix)
    }

    /// The most memory that these observations take, including the packed copies that fits may
    /// leave in them.
    pub fn bytes(&self) -> u64 {
        let weights = self.weights.iter().flat_map(|weights| {
            weights.weighted_v.iter().chain(&weights.mask).chain([&weights.matrix])
        });
        weights.chain([&self.v]).map(|matrix| matrix.bytes() + Prepared::most_bytes(matrix)).sum()
    }

    pub fn shape(&self) -> (usize, usize) {
        self.v.shape()
    }

    /// The largest magnitude in V.
    pub fn largest(&self) -> f64 {
        Scaled::prepared(&self.v, Cow::Borrowed(&self.prepared[0]), None, 1).unit
    }

    /// The rows, and the columns, in which no cell counts.
    pub fn unobserved_lines(&self) -> (Vec<usize>, Vec<usize>) {
        let Some(Weights { matrix, inverted, .. }) = &self.weights else {
            return Default::default();
        };
        if !inverted {
            return empty_lines(matrix);
        }
        let (rows, cols) = matrix.shape();
        let (mut in_row, mut in_col) = (vec![0; rows], vec![0; cols]);
        for (i, j, _) in matrix.entries() {
            in_row[i] += 1;
            in_col[j] += 1;
        }
        let full =
            |counts: Vec<usize>, all| (0..counts.len()).filter(|&at| counts[at] == all).collect();
        (full(in_row, cols), full(in_col, rows))
    }
}

fn has_zeros(matrix: &Matrix) -> bool {
    let (rows, cols) = matrix.shape();
    matrix.values().summary().nonzeros < rows.saturating_mul(cols)
}

fn is_binary(weights: &Matrix) -> bool {
    let values = weights.values();
    (0..values.len()).all(|at| [0.0, 1.0].contains(&values.get(at)))
}
