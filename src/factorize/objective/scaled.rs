//! V and its weights Ω in scaled units, in which the largest entry of each is 1, and in the forms
//! that the products of a fit need.

use std::borrow::Cow;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::line_scales::line_scales;
use super::observations::Observations;
use super::pair::{Factors, Pair, SIDES, other};
use super::residual::{has_lost_digits, residual_from};
use super::scaled_cells::ScaledCells;
use super::smoothing::Smoothing;
use crate::factorize::loss::{Constants, Data, LossFunction};
use crate::factorize::spec::FitPlan;
use crate::kernels::{
    Operand, Real, Scaled, Share, Side, WideMatrix, gram, residual_squared, transposed,
    weighted_residual,
};
use crate::matrix::{Matrix, or_unwind};

/// Everything about the data that stays the same throughout a fit, in scaled units.
pub struct ScaledObservations<'a> {
    pub v: Scaled<'a>,
    /// Ω, or one minus Ω if `inverted` is set. `None` if all cells count alike.
    pub weights: Option<Scaled<'a>>,
    /// Whether `weights` lists the cells that are left out. All other cells then have the weight 1.
    pub inverted: bool,
    /// Ω∘V. `None` if every weight is zero or one, since Ω∘V is then V itself.
    pub weighted_v: Option<Scaled<'a>>,
    /// A matrix with a one in each cell that counts. `None` if every cell counts, or if `weights`
    /// holds only zeros and ones and so serves as the mask.
    mask: Option<Scaled<'a>>,
    /// Whether some cell is left out of the loss.
    pub has_gaps: bool,
    /// For each row and each column of V, the multiplier that brings it to the same units as the
    /// others: see [`line_scales`]. `None` unless there are unequal weights to tell the units from.
    pub scales: Option<Factors<f64>>,
    /// The largest of the user's weights, which `weights` has been divided by.
    pub weight_unit: f64,
    /// Σ ω·vᵖ over all cells, for p = 0, 1 and 2.
    pub moments: [f64; 3],
    /// The loss, with its parameters in the scaled units.
    pub loss: LossFunction,
    /// [`Constants::size`] of the loss on these data.
    pub size: f64,
    /// [`Constants::offset`] of the loss on these data.
    pub offset: f64,
    /// Weighted least squares gives each column its own Q, and forms them all in one product with
    /// Ω. This is the height of that product: the rank·(rank + 1)/2 distinct entries of a Q. `None`
    /// under a divergence.
    pairs: Option<usize>,
    /// Caches the transposed copies that [`Self::by_lines`] has had to make.
    by_lines: Pair<OnceLock<(Matrix, Option<Matrix>)>>,
    line_moments: OnceLock<Pair<Vec<[f64; 3]>>>,
    /// If V is distributed over an MPI group: the leader's share of V, and the scaled observations
    /// of that share alone.
    pub leader_share: Option<(&'a Share, Box<Self>)>,
}

/// The sums over the whole V that a process of an MPI group needs, and cannot compute from its own
/// share.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Totals {
    moments: [f64; 3],
    loss: LossFunction,
    constants: Constants,
}

impl<'a> ScaledObservations<'a> {
    pub fn new(observations: &'a Observations, plan: &FitPlan) -> Self {
        let rank = plan.rank();
        let [of_v, of_weights, of_weighted_v] = observations.prepared.each_ref().map(Cow::Borrowed);
        let share = observations.share.as_deref();
        let v = match share {
            Some(share) => Scaled::for_leader(&observations.v, share, rank),
            None => Scaled::prepared(&observations.v, of_v, None, rank),
        };
        let loss = plan.loss().in_units_of(v.unit);
        let data = ScaledCells::new(observations, &v, loss.properties());
        let (moments, Constants { size, offset }) = (data.moments(), loss.constants(&data));
        let weighting = observations.weights.as_ref();
        let pairs = loss.is_least_squares().then_some(rank * (rank + 1) / 2);
        let weighted_v = weighting.and_then(|weights| weights.weighted_v.as_ref());
        let mut scaled = Self {
            mask: weighting
                .and_then(|weights| weights.mask.as_ref())
                .map(|mask| Scaled::new(mask, rank)),
            has_gaps: weighting.is_some_and(|weights| weights.has_gaps()),
            scales: None,
            pairs,
            by_lines: Pair::default(),
            line_moments: OnceLock::new(),
            leader_share: None,
            weights: weighting.map(|weights| {
                Scaled::prepared(&weights.matrix, of_weights, Some(1.0), pairs.unwrap_or(rank))
            }),
            inverted: weighting.is_some_and(|weights| weights.inverted),
            weighted_v: weighted_v
                .map(|matrix| Scaled::prepared(matrix, of_weighted_v, Some(v.unit), rank)),
            weight_unit: weighting.map_or(1.0, |weights| weights.unit),
            v,
            moments,
            loss,
            size,
            offset,
        };
        // Weights imply a unit for each line only if the loss changes with the units. A loss of
        // degree 0 does not.
        if let Some(weights) =
            scaled.weights.as_ref().filter(|_| weighted_v.is_some() && loss.whole_degree() > 0)
        {
            scaled.scales = Some(line_scales(weights, &scaled.counts(), loss.degree()));
        }
        scaled.leader_share =
            share.map(|share| (share, Box::new(Self::of_share(share, rank, scaled.totals()))));
        scaled
    }

    pub fn totals(&self) -> Totals {
        let &Self { moments, loss, size, offset, .. } = self;
        Totals { moments, loss, constants: Constants { size, offset } }
    }

    /// The observations of one process's share of a distributed V. Such a V never has weights.
    pub fn of_share(share: &'a Share, rank: usize, totals: Totals) -> Self {
        let Totals { moments, loss, constants: Constants { size, offset } } = totals;
        Self {
            v: Scaled::of_share(share, rank),
            weights: None,
            inverted: false,
            weighted_v: None,
            mask: None,
            has_gaps: false,
            scales: None,
            weight_unit: 1.0,
            moments,
            offset,
            loss,
            size,
            pairs: None,
            by_lines: Pair::default(),
            line_moments: OnceLock::new(),
            leader_share: None,
        }
    }

    /// For each line of this side, sums the columns of `a` over those cells of the line that count.
    /// `a` has a column for each line of the other side, as the other factor does.
    pub fn counted(&self, side: Side, a: &WideMatrix<f64>) -> WideMatrix<f64> {
        let mask = self.mask.as_ref().or(self.weights.as_ref()).filter(|_| self.has_gaps);
        self.summed(mask, side, a)
    }

    /// Like [`Self::counted`], but each column of `a` is multiplied by its cell's weight.
    pub fn weighed(&self, side: Side, a: &WideMatrix<f64>) -> WideMatrix<f64> {
        self.summed(self.weights.as_ref(), side, a)
    }

    /// Returns Ω∘V in the user's units, and also Ω if Newton's method needs it. Both are transposed
    /// if necessary to have a row for each line of this side, so that one line's cells lie together
    /// in memory.
    pub fn by_lines(&self, side: Side) -> (&Matrix, Option<&Matrix>) {
        let weighted_v = self.weighted_v.as_ref().unwrap_or(&self.v).matrix;
        let reads_weights = (self.loss.derivatives())
            .is_some_and(|loss| loss.newton_reads_weights(self.weighted_v.is_some()));
        let weights = self.weights.as_ref().filter(|_| reads_weights).map(|weights| weights.matrix);
        let (weighted_v, weights) = match weighted_v {
            Matrix::Streamed(blocks) => self.by_lines[side].get_or_init(|| {
                let rows = if side == Side::W { blocks.clone() } else { blocks.transposed() };
                (Matrix::Streamed(if rows.by_rows { rows } else { or_unwind(rows.turned()) }), None)
            }),
            _ if side == Side::W => return (weighted_v, weights),
            _ => self.by_lines.h.get_or_init(|| (transposed(weighted_v), weights.map(transposed))),
        };
        (weighted_v, weights.as_ref())
    }

    /// Multiplies `a` by the matrix `cells`, or by all ones if there is none. With inverted
    /// weights, the product over the cells that are left out is subtracted from the sum over all
    /// cells.
    fn summed(&self, cells: Option<&Scaled>, side: Side, a: &WideMatrix<f64>) -> WideMatrix<f64> {
        let mut sums = WideMatrix::zeros(a.rows(), self.v.width(side));
        if let Some(cells) = cells {
            Operand::in_place(cells).product(side, a, &mut sums);
        }
        if cells.is_none() || self.inverted {
            let totals = a.row_sums(|x| x);
            sums.update(|k, _, left_out| (totals[k] - left_out).max(0.0));
        }
        sums
    }

    /// The number of cells that count in each row and in each column.
    pub fn counts(&self) -> Factors<f64> {
        Pair::from_fn(|side| {
            self.counted(side, &WideMatrix::from_fn(1, self.v.width(other(side)), |_, _| 1.0))
        })
    }

    /// Σ ω·vᵖ for p = 0, 1 and 2, over each row and over each column.
    pub fn line_moments(&self) -> &Pair<Vec<[f64; 3]>> {
        self.line_moments.get_or_init(|| self.sum_line_moments())
    }

    fn sum_line_moments(&self) -> Pair<Vec<[f64; 3]>> {
        let mut moments = Pair::from_fn(|side| {
            let weights =
                self.weighed(side, &WideMatrix::from_fn(1, self.v.width(other(side)), |_, _| 1.0));
            Vec::from_iter((0..weights.cols()).map(|line| [weights.get(0, line), 0.0, 0.0]))
        });
        for (i, j, value) in self.v.matrix.entries().filter(|entry| !entry.2.is_nan()) {
            let weighted =
                self.weighted_v.as_ref().map_or(value, |v| v.matrix.get(i, j)) / self.v.unit;
            for line in [&mut moments.w[i], &mut moments.h[j]] {
                line[1] += weighted;
                line[2] += weighted * value / self.v.unit;
            }
        }
        moments
    }

    /// Whether this cell is left out of the loss.
    pub fn is_gap(&self, row: usize, col: usize) -> bool {
        self.weights
            .as_ref()
            .is_some_and(|weights| (weights.matrix.get(row, col) > 0.0) == self.inverted)
    }

    /// Returns [`Self::moments`] for V with every line brought to the same units. The weights are
    /// left out of these sums, since the scales of the lines already account for them.
    pub fn standard_moments(&self) -> [f64; 3] {
        let Some(scales) = &self.scales else { return self.moments };
        let mut moments = [self.counts().w.row_sums(|x| x)[0], 0.0, 0.0];
        for (i, j, value) in self.v.matrix.entries().filter(|entry| !entry.2.is_nan()) {
            let standard = value / self.v.unit * scales.w.get(0, i) * scales.h.get(0, j);
            moments[1] += standard;
            moments[2] += standard * standard;
        }
        moments
    }

    /// Returns the factors with each line multiplied by its scale, so that all lines are in the
    /// same units.
    pub fn standardised<'x, T: Real>(&self, x: &'x Factors<T>) -> Cow<'x, Factors<T>> {
        let Some(scales) = &self.scales else { return Cow::Borrowed(x) };
        let mut x = x.clone();
        for side in SIDES {
            x[side].update(|_, line, value| value * scales[side].get(0, line));
        }
        Cow::Owned(x)
    }

    /// Returns two sums of the squared residuals over the cells that count: with the weights, and
    /// without them. If the caller knows `overlap` = ⟨V, WSH⟩, the sums come from Gram matrices
    /// where that is accurate. Otherwise they are taken cell by cell.
    pub fn residuals<T: Real>(
        &self,
        smoothing: Smoothing,
        x: &Factors<T>,
        overlap: Option<f64>,
    ) -> [f64; 2] {
        let estimate = overlap.filter(|_| self.weights.is_none() || self.inverted).map(|overlap| {
            residual_from(&self.v, smoothing, x, &Pair::from_fn(|side| gram(&x[side])), overlap)
        });
        if let (None, Some(estimate)) = (&self.weights, estimate) {
            return [estimate; 2];
        }
        let mut x = x.cast::<f64>();
        smoothing.apply(&mut x.h);
        let Some(weights) = &self.weights else {
            return [residual_squared(&self.v, &x.w, &x.h); 2];
        };
        let listed = || weighted_residual(&self.v, weights.matrix, &x.w, &x.h);
        if !self.inverted {
            return listed();
        }
        // Both the estimate and a sum over a sparse V treat the cells that are left out as zeros.
        // What those cells have added must be subtracted again.
        let is_sparse = matches!(self.v.matrix, Matrix::Sparse(_));
        let with_zeros =
            estimate.or_else(|| is_sparse.then(|| residual_squared(&self.v, &x.w, &x.h)));
        let counted = with_zeros.map(|all| (all - listed()[1]).max(0.0));
        let trusted = counted
            .filter(|&counted| is_sparse || !has_lost_digits::<T>(counted, self.v.norm_squared));
        [trusted.unwrap_or_else(|| residual_squared(&self.v, &x.w, &x.h)); 2]
    }
}

/// The matrices of [`ScaledObservations`], ready to be multiplied in the precision `T`.
pub struct Operands<'a, T> {
    pub scaled: &'a ScaledObservations<'a>,
    pub v: Operand<'a, T>,
    pub weights: Option<Operand<'a, T>>,
    weighted_v: Option<Operand<'a, T>>,
    /// If V is distributed over an MPI group: the leader's share of V, and the operands of that
    /// share alone.
    pub leader_share: Option<(&'a Share, Box<Self>)>,
}

impl<'a, T: Real> Operands<'a, T> {
    /// With `packed`, the matrices are copied into the layout that the kernels read fastest. That
    /// is worth its time only if more than a few products follow.
    pub fn new(scaled: &'a ScaledObservations<'a>, packed: bool) -> Self {
        let operand = |v, packed| if packed { Operand::packed(v) } else { Operand::in_place(v) };
        Self {
            scaled,
            // If there is a separate Ω∘V, only the start multiplies by V, so V is not worth
            // packing.
            v: operand(&scaled.v, packed && scaled.weighted_v.is_none()),
            weights: scaled.weights.as_ref().map(|weights| {
                // Under least squares, weights of only zeros and ones may have a quicker product.
                let masking = scaled.pairs.filter(|_| scaled.weighted_v.is_none());
                masking
                    .and_then(|pairs| Operand::masking(weights, pairs))
                    .unwrap_or_else(|| operand(weights, packed))
            }),
            weighted_v: scaled.weighted_v.as_ref().map(|v| operand(v, packed)),
            leader_share: scaled
                .leader_share
                .as_ref()
                .map(|(share, own)| (*share, Box::new(Self::new(own, packed)))),
        }
    }

    /// Ω∘V.
    pub fn weighted_v(&self) -> &Operand<'a, T> {
        self.weighted_v.as_ref().unwrap_or(&self.v)
    }
}
