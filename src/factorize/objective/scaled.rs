//! V with its weights Ω, scaled and ready to be multiplied.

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
    /// Ω, or with `inverted` one minus Ω. `None` if all cells count alike.
    pub weights: Option<Scaled<'a>>,
    pub inverted: bool,
    /// Ω∘V, where it differs from V.
    pub weighted_v: Option<Scaled<'a>>,
    /// One where a cell counts, if that is not the same as `weights`, or everywhere.
    mask: Option<Scaled<'a>>,
    /// Whether any cell does not count.
    pub has_gaps: bool,
    /// What brings each row and each column to the same units, if weights say: see [`line_scales`].
    pub scales: Option<Factors<f64>>,
    /// What a weight of one stands for.
    pub weight_unit: f64,
    /// Σ ω·vᵖ for p = 0, 1 and 2.
    pub moments: [f64; 3],
    /// The loss, with its parameters in the scaled units.
    pub loss: LossFunction,
    /// The two [`Constants`] of the loss on these data.
    pub size: f64,
    pub offset: f64,
    /// The entries of a column's own Q, which under the Frobenius loss the weights multiply.
    pairs: Option<usize>,
    /// The copies that [`Self::by_lines`] has had to make.
    by_lines: Pair<OnceLock<(Matrix, Option<Matrix>)>>,
    line_moments: OnceLock<Pair<Vec<[f64; 3]>>>,
    /// If a group shares V: the leader's share, and the same of that.
    pub own: Option<(&'a Share, Box<Self>)>,
}

/// What a process must know of the whole V, beyond what its share says.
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
            Some(share) => Scaled::led(&observations.v, share, rank),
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
            own: None,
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
        // Without a degree, a loss has no units for weights to stand for.
        if let Some(weights) =
            scaled.weights.as_ref().filter(|_| weighted_v.is_some() && loss.whole_degree() > 0)
        {
            scaled.scales = Some(line_scales(weights, &scaled.counts(), loss.degree()));
        }
        scaled.own =
            share.map(|share| (share, Box::new(Self::of_share(share, rank, scaled.totals()))));
        scaled
    }

    pub fn totals(&self) -> Totals {
        let &Self { moments, loss, size, offset, .. } = self;
        Totals { moments, loss, constants: Constants { size, offset } }
    }

    /// A V that is shared has no weights.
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
            own: None,
        }
    }

    /// For each line of this side, the sum of the other side's `a` over the cells that count.
    pub fn counted(&self, side: Side, a: &WideMatrix<f64>) -> WideMatrix<f64> {
        let mask = self.mask.as_ref().or(self.weights.as_ref()).filter(|_| self.has_gaps);
        self.summed(mask, side, a)
    }

    /// The same sum, with each cell's weight.
    pub fn weighed(&self, side: Side, a: &WideMatrix<f64>) -> WideMatrix<f64> {
        self.summed(self.weights.as_ref(), side, a)
    }

    /// Ω∘V in the user's units, and Ω if Newton's method reads it. Each has a row for each line of
    /// this side, so that one line's cells lie together.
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

    /// How many cells of each row, and of each column, count.
    pub fn counts(&self) -> Factors<f64> {
        Pair::from_fn(|side| {
            self.counted(side, &WideMatrix::from_fn(1, self.v.width(other(side)), |_, _| 1.0))
        })
    }

    /// Σ ω·vᵖ for p = 0, 1 and 2 in each row and each column.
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

    /// [`Self::moments`] of V with every line in the same units, where the weights have done their
    /// part.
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

    /// The factors with every line in the same units.
    pub fn standardised<'x, T: Real>(&self, x: &'x Factors<T>) -> Cow<'x, Factors<T>> {
        let Some(scales) = &self.scales else { return Cow::Borrowed(x) };
        let mut x = x.clone();
        for side in SIDES {
            x[side].update(|_, line, value| value * scales[side].get(0, line));
        }
        Cow::Owned(x)
    }

    /// The squared residual with the weights, and without them over the cells that count. It is
    /// summed directly, unless `overlap` = ⟨V, WSH⟩ is known and makes that unnecessary.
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
        // The estimate, and any sum over a sparse V, take the cells that are left out for zeros.
        let is_sparse = matches!(self.v.matrix, Matrix::Sparse(_));
        let with_zeros =
            estimate.or_else(|| is_sparse.then(|| residual_squared(&self.v, &x.w, &x.h)));
        let counted = with_zeros.map(|all| (all - listed()[1]).max(0.0));
        let trusted = counted
            .filter(|&counted| is_sparse || !has_lost_digits::<T>(counted, self.v.norm_squared));
        [trusted.unwrap_or_else(|| residual_squared(&self.v, &x.w, &x.h)); 2]
    }
}

/// [`ScaledObservations`] in the precision of a fit.
pub struct Operands<'a, T> {
    pub scaled: &'a ScaledObservations<'a>,
    pub v: Operand<'a, T>,
    pub weights: Option<Operand<'a, T>>,
    weighted_v: Option<Operand<'a, T>>,
    pub own: Option<(&'a Share, Box<Self>)>,
}

impl<'a, T: Real> Operands<'a, T> {
    /// `packed` pays for more than a few products.
    pub fn new(scaled: &'a ScaledObservations<'a>, packed: bool) -> Self {
        let operand = |v, packed| if packed { Operand::packed(v) } else { Operand::in_place(v) };
        Self {
            scaled,
            // With weights of its own, V serves only the start.
            v: operand(&scaled.v, packed && scaled.weighted_v.is_none()),
            weights: scaled.weights.as_ref().map(|weights| {
                let masking = scaled.pairs.filter(|_| scaled.weighted_v.is_none());
                masking
                    .and_then(|pairs| Operand::masking(weights, pairs))
                    .unwrap_or_else(|| operand(weights, packed))
            }),
            weighted_v: scaled.weighted_v.as_ref().map(|v| operand(v, packed)),
            own: scaled.own.as_ref().map(|(share, own)| (*share, Box::new(Self::new(own, packed)))),
        }
    }

    /// Ω∘V.
    pub fn weighted_v(&self) -> &Operand<'a, T> {
        self.weighted_v.as_ref().unwrap_or(&self.v)
    }
}
