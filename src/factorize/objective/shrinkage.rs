//! Learns, from the factors themselves, how far to hold back lines with few cells.
//!
//! Each component of each factor has a Gaussian prior with a mean μ and a variance τ of its own,
//! and the cells have noise of variance σ². Mean-field variational Bayes (Lim and Teh 2007) then
//! leaves the usual loss, plus for each entry x
//!
//! ½·E·x² + ½·λ·(x − μ)², with λ = σ²/τ and E = Σ ω·var(the other factor's entries),
//!
//! and gives x the variance σ²/(D + E + λ), where D = Σ ω·(the other factor's entries)². All of it
//! vanishes with σ², so that exact data stay exact. Under a divergence σ² is the dispersion, and ω
//! takes in the loss's curvature.

use super::formulation::Problem;
use super::pair::{Factors, Pair, SIDES, other};
use super::scaled::ScaledObservations;
use super::terms::Prior;
use crate::kernels::{Side, WideMatrix};

/// The noise that is assumed at first, as a share of the loss's size. Too much would empty
/// components for good, and too little is soon made up.
const FIRST_NOISE: f64 = 0.01;
/// The fit is forming while a round lowers the loss by this share, for some number of rounds, and
/// meanwhile this share of its residual is taken for noise.
const DESCENDING: f64 = 0.02;
const EARLY_ROUNDS: std::ops::Range<usize> = 3..14;
const EARLY_NOISE: f64 = 0.1;
/// The share of the cells from which the factors have used up nearly all of them.
const CROWDED: f64 = 0.9;
/// With fewer cells to spare than this, a table of small whole numbers can be fitted exactly by
/// chance.
const FEW_CELLS: f64 = 10.0;
/// The factor by which σ² may rise in a round.
const MOST_RISE: f64 = 4.0;
/// A divergence curves most where the fit is small, so a line's mean curvature overstates the
/// variances. In full, E would merge components that the counts do tell apart.
const SKEW_DISCOUNT: f64 = 1.0 / 3.0;
/// The shares of missing cells between which a line goes from not being held to being fully so.
const THINNING: [f64; 2] = [0.02, 0.22];
/// The same against a fixed factor, which cannot be overfitted to the line.
const THINNING_IF_FIXED: [f64; 2] = [0.5, 0.7];

/// What is known of one row or column of V.
#[derive(Clone, Copy, Default)]
struct LineFacts {
    /// Whether it has anything to fit. If not, it is zero in its factor and no part of the prior.
    is_used: bool,
    /// What the prior's pull is multiplied by.
    hold: f64,
    /// Its part of the curvature of the loss in each of its cells.
    curvature: f64,
    /// Its noise, over σ². A line far smaller than the rest cannot have their noise.
    noise: f64,
    scale: f64,
}

pub struct Shrinkage {
    lines: Pair<Vec<LineFacts>>,
    variance: Factors<f64>,
    /// σ², in scaled units.
    pub noise: f64,
    first_noise: f64,
    least_noise: f64,
    /// How many count.
    cells: f64,
    /// How many of those the factors use up, once that has been estimated.
    degrees_of_freedom: Option<f64>,
    /// While the fit is still forming, the rounds so far and the last loss.
    early: Option<(usize, f64)>,
    /// What E counts for.
    spread_counts: f64,
}

impl Shrinkage {
    pub fn new(scaled: &ScaledObservations, problem: Problem, rank: usize) -> Self {
        let loss = scaled.loss;
        let (counts, moments, holds) =
            (scaled.counts(), scaled.line_moments(), holds(scaled, problem, rank));
        let cells = counts.w.row_sums(|x| x)[0];
        let [weight, sum, squares] = scaled.moments;

        let lines = Pair::from_fn(|side| {
            let facts = |(line, &[own_weight, own_sum, own_squares]): (usize, &[f64; 3])| {
                let count = counts[side].get(0, line);

                let level = own_sum / own_weight / (sum / weight).sqrt();
                let is_least_squares = loss.is_least_squares();
                LineFacts {
                    is_used: true,
                    hold: holds[side][line],
                    curvature: if is_least_squares {
                        1.0
                    } else {
                        // Each side takes half of what a dispersion does to the curvature.
                        let inflation = 1.0 + loss.alpha() * own_sum / own_weight;
                        level.powf(loss.degree() - 2.0) / inflation.sqrt()
                    },
                    noise: if is_least_squares {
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
            spread_counts: if loss.is_least_squares() { 1.0 } else { SKEW_DISCOUNT },
        }
    }

    /// False if every line has enough cells.
    pub fn is_needed(scaled: &ScaledObservations, problem: Problem, rank: usize) -> bool {
        let Pair { w, h } = holds(scaled, problem, rank);
        w.into_iter().chain(h).any(|hold| hold > 0.0)
    }

    /// If not, a small residual is no sign of little noise.
    fn has_cells_to_spare(&self) -> bool {
        self.degrees_of_freedom.is_some_and(|used| used < CROWDED * self.cells)
    }

    /// For a line whose predictions have still gone far outside the data.
    pub fn hold_harder(&mut self, side: Side, line: usize) {
        let hold = &mut self.lines[side][line].hold;
        *hold = (4.0 * *hold).max(1.0);
        if self.degrees_of_freedom.is_none_or(|used| self.cells - used < FEW_CELLS) {
            self.least_noise = self.first_noise;
        }
    }

    /// σ² if the scaled loss is this, by MacKay's update: the residual over the cells left spare.
    pub fn noise_for(&self, loss: f64) -> f64 {
        let Some(used) = self.degrees_of_freedom else { return self.noise };
        // With hardly a cell to spare, that is damped. Its fixed point stays the same.
        let damping = (used - CROWDED * self.cells).max(0.0);
        self.least_noise.max((2.0 * loss + damping * self.noise) / (self.cells - used + damping))
    }

    /// Until the fit has slowed down, its residual is mostly signal. Taken for noise, that would
    /// empty the weaker components before they had formed.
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

    /// One round of learning, at factors with this scaled loss.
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
                    let ridge = self.spread_counts * e + lambda;
                    prior.ridge[side].set(k, line, facts.hold * ridge);
                    prior.centre[side].set(k, line, lambda / ridge * mean / facts.scale);
                }
            }
        }
        // Mixing the components changes no product, so that rank² of the entries say nothing.
        let lines: usize = SIDES
            .iter()
            .map(|&side| self.lines[side].iter().filter(|line| line.is_used).count())
            .sum();
        let mixing = if problem.fixed.is_some() { 0.0 } else { (used / lines as f64).powi(2) };
        self.degrees_of_freedom = Some(used - mixing);
        prior
    }

    /// μ and τ of one component, with every line in the same units. `None` if it is empty.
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

/// How much of the prior each line gets, by how many of its cells are missing.
fn holds(scaled: &ScaledObservations, problem: Problem, rank: usize) -> Pair<Vec<f64>> {
    let ([from, to], counts) =
        (if problem.fixed.is_some() { THINNING_IF_FIXED } else { THINNING }, scaled.counts());
    Pair::from_fn(|side| {
        let across = counts[other(side)].row_sums(|x| x.above(0.5))[0];
        let hold = |line| match counts[side].get(0, line) {
            count if count == 0.0 || !problem.is_free(side) => 0.0,
            count if count < across.min(rank as f64) => 1.0,
            count => ((1.0 - count / across - from) / (to - from)).clamp(0.0, 1.0).powi(2),
        };
        (0..counts[side].cols()).map(hold).collect()
    })
}
