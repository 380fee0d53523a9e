//! Learns the prior of `shrink=auto`, which keeps lines with few measured cells from being
//! overfitted. The prior is estimated from the factors themselves.
//!
//! Each component of each factor has a Gaussian prior with a mean μ and a variance τ of its own,
//! and the cells have noise of variance σ². Mean-field variational Bayes (Lim and Teh 2007) then
//! minimises the usual loss plus, for each entry x of a factor,
//!
//! ½·E·x² + ½·λ·(x − μ)², with λ = σ²/τ and E = Σ ω·var(the other factor's entries),
//!
//! and gives x the variance σ²/(D + E + λ), where D = Σ ω·(the other factor's entries)². Both sums
//! run over the cells of x's line. The added terms vanish with σ², so data without noise are still
//! fitted exactly. Under a divergence, σ² is the dispersion and ω includes the curvature of the
//! loss.

use super::formulation::Problem;
use super::pair::{Factors, Pair, SIDES, other};
use super::scaled::ScaledObservations;
use super::terms::Prior;
use crate::kernels::{Side, WideMatrix};

/// The first guess of σ², as a share of the loss's size per cell. It is low on purpose: too high a
/// guess would empty components for good, while too low a one is corrected in a few rounds.
const FIRST_NOISE: f64 = 0.01;
/// The fit is in its early rounds for as long as each round lowers the loss by this share.
const DESCENDING: f64 = 0.02;
/// The fewest and the most early rounds.
const EARLY_ROUNDS: std::ops::Range<usize> = 3..14;
/// During the early rounds, at most this share of the residual is taken to be noise.
const EARLY_NOISE: f64 = 0.1;
/// Once the factors' degrees of freedom reach this share of the cells, too few cells are left over
/// to estimate the noise well.
const CROWDED: f64 = 0.9;
/// If the cells outnumber the degrees of freedom by less than this, a table of small whole numbers
/// can be fitted exactly by chance.
const FEW_CELLS: f64 = 10.0;
/// σ² may rise by at most this factor in one round.
const MOST_RISE: f64 = 4.0;
/// Under a divergence, the term with E is multiplied by this. A divergence curves most where the
/// fitted value is small, so a line's mean curvature overstates the variances. The full E would
/// merge components that the counts do tell apart.
const SKEW_DISCOUNT: f64 = 1.0 / 3.0;
/// A line that misses at most the first share of its cells gets no prior, and one that misses the
/// second share or more gets the whole prior.
const MISSING_SHARES: [f64; 2] = [0.02, 0.22];
/// The shares that replace [`MISSING_SHARES`] if one factor is fixed. They are higher because the
/// fixed factor cannot be overfitted to the line.
const MISSING_SHARES_IF_FIXED: [f64; 2] = [0.5, 0.7];

/// What is known of one row or column of V.
#[derive(Clone, Copy, Default)]
struct LineFacts {
    /// Whether the line has a nonzero cell that counts. If not, its entries in the factor are zero,
    /// and are left out when the prior is estimated.
    is_used: bool,
    /// The line's prior is multiplied by this. It is 0 for a line that has enough cells.
    strength: f64,
    /// The curvature of the loss in a cell is approximated by the product of this value for its row
    /// and for its column.
    curvature: f64,
    /// The variance of the line's noise, as a share of σ². It is below 1 for a line whose values
    /// are so small that they cannot have as much noise as the others.
    noise: f64,
    /// The multiplier that brings the line to the same units as the others.
    scale: f64,
}

pub struct Shrinkage {
    lines: Pair<Vec<LineFacts>>,
    /// The posterior variance of each entry of the factors.
    variance: Factors<f64>,
    /// σ², in scaled units.
    pub noise: f64,
    first_noise: f64,
    /// σ² is never estimated below this. [`Self::strengthen_prior`] may raise it from zero.
    least_noise: f64,
    /// The number of cells that count.
    cells: f64,
    /// The effective number of parameters in the factors. `None` until the first round has
    /// estimated it.
    degrees_of_freedom: Option<f64>,
    /// During the early rounds: how many there have been, and the loss at the last one.
    early: Option<(usize, f64)>,
    /// The term with E is multiplied by this.
    weight_of_e: f64,
}

impl Shrinkage {
    pub fn new(scaled: &ScaledObservations, problem: Problem, rank: usize) -> Self {
        let loss = scaled.loss;
        let (counts, moments, strengths) =
            (scaled.counts(), scaled.line_moments(), strengths(scaled, problem, rank));
        let cells = counts.w.row_sums(|x| x)[0];
        let [weight, sum, squares] = scaled.moments;

        let lines = Pair::from_fn(|side| {
            let facts = |(line, &[own_weight, own_sum, own_squares]): (usize, &[f64; 3])| {
                let count = counts[side].get(0, line);

                // The product of a row's level and a column's level estimates their cell.
                let level = own_sum / own_weight / (sum / weight).sqrt();
                let is_least_squares = loss.is_least_squares();
                LineFacts {
                    is_used: true,
                    strength: strengths[side][line],
                    curvature: if is_least_squares {
                        1.0
                    } else {
                        // A dispersion divides the curvature by 1 + αy. The row and the column each
                        // take the square root of that.
                        let inflation = 1.0 + loss.alpha() * own_sum / own_weight;
                        level.powf(loss.degree() - 2.0) / inflation.sqrt()
                    },
                    noise: if is_least_squares {
                        // The noise is lowered for a line whose root mean square is below a third
                        // of the whole V's.
                        (9.0 * own_squares / count * cells / squares).min(1.0)
                    } else {
                        1.0
                    },
                    scale: scaled.scales.as_ref().map_or(1.0, |scales| scales[side].get(0, line)),
                }
            };
            moments[side]
                .iter()
                .enumerate()
                .map(|line| if line.1[2] > 0.0 { facts(line) } else { LineFacts::default() })
                .collect()
        });
        let variance = Pair::from_fn(|side| WideMatrix::zeros(rank, scaled.v.width(side)));
        let noise = FIRST_NOISE * scaled.size / cells;
        Self {
            lines,
            variance,
            noise,
            first_noise: noise,
            least_noise: 0.0,
            cells,
            degrees_of_freedom: None,
            early: Some((0, f64::INFINITY)),
            weight_of_e: if loss.is_least_squares() { 1.0 } else { SKEW_DISCOUNT },
        }
    }

    /// Whether any line misses enough cells to get a prior.
    pub fn is_needed(scaled: &ScaledObservations, problem: Problem, rank: usize) -> bool {
        let Pair { w, h } = strengths(scaled, problem, rank);
        w.into_iter().chain(h).any(|strength| strength > 0.0)
    }

    /// Whether the cells clearly outnumber the degrees of freedom. If they do not, a small residual
    /// is no sign of little noise.
    fn has_cells_to_spare(&self) -> bool {
        self.degrees_of_freedom.is_some_and(|used| used < CROWDED * self.cells)
    }

    /// Strengthens the prior of a line whose predictions still lie far outside the data. If the fit
    /// may be exact only by chance, this also keeps σ² from falling below its first guess.
    pub fn strengthen_prior(&mut self, side: Side, line: usize) {
        let strength = &mut self.lines[side][line].strength;
        *strength = (4.0 * *strength).max(1.0);
        if self.degrees_of_freedom.is_none_or(|used| self.cells - used < FEW_CELLS) {
            self.least_noise = self.first_noise;
        }
    }

    /// Estimates σ² from this scaled `loss` by MacKay's update, which divides the squared residual
    /// by the number of cells less the degrees of freedom.
    pub fn noise_for(&self, loss: f64) -> f64 {
        let Some(used) = self.degrees_of_freedom else { return self.noise };
        // The update is damped when that divisor is near zero. Damping does not change its fixed
        // point.
        let damping = (used - CROWDED * self.cells).max(0.0);
        self.least_noise.max((2.0 * loss + damping * self.noise) / (self.cells - used + damping))
    }

    /// Updates σ², but does not let it rise during the early rounds. Until the fit has slowed down,
    /// its residual is mostly signal, and taking that for noise would empty the weaker components
    /// before they had formed.
    fn update_noise(&mut self, loss: f64) {
        self.early = self.early.and_then(|(rounds, last)| {
            let is_descending = loss < (1.0 - DESCENDING) * last;
            (rounds < EARLY_ROUNDS.start || (is_descending && rounds < EARLY_ROUNDS.end))
                .then_some((rounds + 1, loss))
        });
        self.noise = match self.early {
            Some(_) if !self.has_cells_to_spare() => self.noise,
            Some(_) => self.noise.min(EARLY_NOISE * 2.0 * loss / self.cells),
            None => self.noise_for(loss).min(MOST_RISE * self.noise),
        };
        self.noise = self.noise.max(self.least_noise);
    }

    /// Does one round of learning: updates σ² and the entries' variances, and returns the prior
    /// that suits the factors `x`. `loss` is their loss, in scaled units.
    pub fn learn(
        &mut self,
        scaled: &ScaledObservations,
        problem: Problem,
        x: &Factors<f64>,
        loss: f64,
    ) -> Prior {
        self.update_noise(loss);
        let zeros = Pair::from_fn(|side| WideMatrix::zeros_like(&x[side]));
        let (mut prior, mut used) = (Prior { ridge: zeros.clone(), centre: zeros }, 0.0);
        for side in problem.free_sides() {
            let across = |mut a: WideMatrix<f64>, power| {
                problem.smoothing.apply(&mut a);
                a.update(|_, line, value| {
                    value.powi(power) * self.lines[other(side)][line].curvature
                });
                scaled.weighed(side, &a)
            };
            let (d, e) =
                (across(x[other(side)].clone(), 2), across(self.variance[other(side)].clone(), 1));
            for k in 0..x[side].rows() {
                let Some((mean, spread)) = self.typical(side, k, &x[side]) else { continue };
                for (line, facts) in
                    self.lines[side].iter().enumerate().filter(|(_, facts)| facts.is_used)
                {
                    let [d, e] = [&d, &e].map(|sums| facts.curvature * sums.get(k, line));
                    let noise = self.noise * facts.noise;
                    let lambda =
                        (noise * facts.scale * facts.scale / spread).max(f64::MIN_POSITIVE);
                    self.variance[side].set(k, line, noise / (d + e + lambda));
                    used += (d + e) / (d + e + lambda);
                    let ridge = self.weight_of_e * e + lambda;
                    prior.ridge[side].set(k, line, facts.strength * ridge);
                    prior.centre[side].set(k, line, lambda / ridge * mean / facts.scale);
                }
            }
        }
        // Mixing the components by an invertible matrix leaves W·H unchanged, so rank² of the
        // parameters are not real degrees of freedom. `used / lines` is the effective rank.
        let lines: usize = SIDES
            .iter()
            .map(|&side| self.lines[side].iter().filter(|line| line.is_used).count())
            .sum();
        let mixing = if problem.fixed.is_some() { 0.0 } else { (used / lines as f64).powi(2) };
        self.degrees_of_freedom = Some(used - mixing);
        prior
    }

    /// Estimates μ and τ of component `k`, with every line in the same units. `None` if the
    /// component is empty.
    fn typical(&self, side: Side, k: usize, x: &WideMatrix<f64>) -> Option<(f64, f64)> {
        let (mut count, mut sum, mut squares) = (0.0, 0.0, 0.0);
        for (line, facts) in self.lines[side].iter().enumerate().filter(|(_, facts)| facts.is_used)
        {
            count += 1.0;
            sum += facts.scale * x.get(k, line);
            squares +=
                facts.scale.powi(2) * (x.get(k, line).powi(2) + self.variance[side].get(k, line));
        }
        let (mean, squares) = (sum / count, squares / count);
        (squares > 0.0).then(|| (mean, (squares - mean * mean).max(1e-12 * squares)))
    }
}

/// The strength of each line's prior, from 0 to 1. It grows with the share of the line's cells that
/// are missing, and is 1 if the line has fewer cells than the rank.
fn strengths(scaled: &ScaledObservations, problem: Problem, rank: usize) -> Pair<Vec<f64>> {
    let ([from, to], counts) = (
        if problem.fixed.is_some() { MISSING_SHARES_IF_FIXED } else { MISSING_SHARES },
        scaled.counts(),
    );
    Pair::from_fn(|side| {
        // A line of the other side in which no cell counts is not held against this one.
        let across = counts[other(side)].row_sums(|x| x.above(0.5))[0];
        let strength = |line| match counts[side].get(0, line) {
            count if count == 0.0 || !problem.is_free(side) => 0.0,
            count if count < across.min(rank as f64) => 1.0,
            count => ((1.0 - count / across - from) / (to - from)).clamp(0.0, 1.0).powi(2),
        };
        (0..counts[side].cols()).map(strength).collect()
    })
}
