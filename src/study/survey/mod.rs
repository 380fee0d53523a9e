//! Compares the runs of a job: which start is best, how far the starts agree, and which rank to
//! pick.

mod clusters;
mod silhouette;

use ndarray::Array2;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::parts::column_sums;
use crate::factorize::{FitResult, Pair, Range, RestartSummary};
use crate::matrix::Dense;

/// A relative error at which a fit counts as exact, so that no higher rank is suggested.
const EXACT: f64 = 1e-6;
/// Without held-out errors, the highest rank is suggested whose silhouette is within this of the
/// best.
const SILHOUETTE_SLACK: f64 = 0.05;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Survey {
    pub ranks: Vec<RankSurvey>,
    /// The rank that was chosen. The served factors have this many components, less any that the
    /// consensus has dropped.
    pub suggested_rank: usize,
    /// Each column's consensus cluster at that rank, counted from 1.
    pub clusters: Vec<u16>,
    pub col_labels: Option<Vec<String>>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RankSurvey {
    pub rank: usize,
    /// The relative error of the best start.
    pub relative_error: f64,
    /// The objective of the best start.
    pub objective: f64,
    /// The cophenetic correlation: how well a tree describes the consensus of the columns. It is 1
    /// if every start clusters them alike. Null with one start.
    pub cophenetic: Option<f64>,
    /// The dispersion coefficient: 1 if every pair of columns is clustered together either always
    /// or never, and 0 if each is half the time. Null with one start.
    pub dispersion: Option<f64>,
    /// From −1 to 1: how nearly every start finds the same columns of W. Null with one start, and
    /// at rank 1.
    pub silhouette: Option<f64>,
    /// The relative error on held-out cells: the square root of the job's loss there, divided by
    /// the loss of predicting zero or, under a divergence, V's mean. Null without `ranks` or
    /// rank=auto, and for models that cannot leave cells out.
    pub holdout_error: Option<f64>,
    /// The standard error of the difference between this rank's `holdout_error` and the lowest,
    /// measured on the same cells.
    #[serde(default)]
    pub holdout_standard_error: Option<f64>,
    /// How many of the parts at this rank recur between the starts. Null unless a consensus of
    /// resampled starts chooses the rank.
    #[serde(default)]
    pub stable_parts: Option<usize>,
    pub restarts: RestartSummary,
    /// Each column's consensus cluster, counted from 1.
    pub clusters: Vec<u16>,
    /// The share of starts that put two columns together, in percent, with the columns in the
    /// order of their tree. Neighbours are averaged to at most 64×64.
    #[schema(value_type = Vec<Vec<u32>>)]
    pub consensus: Vec<Vec<u8>>,
}

pub struct Start {
    pub restart: usize,
    pub result: FitResult,
    /// What the starts are compared by.
    pub score: f64,
    pub summary: FactorSummary,
}

/// As much of one start's factors as a survey needs.
pub struct FactorSummary {
    /// For each column, the component that makes up most of it.
    assignments: Vec<u16>,
    directions: silhouette::Directions,
}

impl FactorSummary {
    pub fn new(Pair { w, h }: Pair<Dense>) -> Self {
        let w = Array2::from_shape_vec((w.rows, w.cols), w.values.into_f64()).expect("its shape");
        let sizes = column_sums(w.view(), |_, value| value.abs());
        let part = |k: usize, j| sizes[k] * h.get(k, j);
        let dominant = |j| (0..h.rows).rev().max_by(|&a, &b| part(a, j).total_cmp(&part(b, j)));
        let assignments = (0..h.cols).map(|j| dominant(j).unwrap_or(0) as u16).collect();
        Self { assignments, directions: silhouette::Directions::of(w) }
    }
}

impl RankSurvey {
    /// Summarises the `starts` at one rank. `holdout` is that rank's held-out error with its
    /// standard error. `None` if there are no starts.
    pub fn new(starts: &[Start], holdout: Option<(f64, f64)>, seed: u64) -> Option<Self> {
        let best = starts.iter().min_by(|a, b| a.score.total_cmp(&b.score))?;
        let (FitResult { rank, relative_error, objective, .. }, compared) =
            (best.result.clone(), starts.len() > 1);
        let assignments: Vec<&[u16]> =
            starts.iter().map(|start| &start.summary.assignments[..]).collect();
        let consensus =
            clusters::Consensus::new(&assignments, &best.summary.assignments, rank, seed);
        let directions: Vec<_> = starts.iter().map(|start| &start.summary.directions).collect();
        Some(Self {
            rank,
            relative_error,
            objective,
            cophenetic: compared.then_some(consensus.cophenetic),
            dispersion: compared.then_some(consensus.dispersion),
            silhouette: (compared && rank > 1)
                .then(|| silhouette::mean(&directions, &best.summary.directions)),
            holdout_error: holdout.map(|(error, _)| error),
            holdout_standard_error: holdout.map(|(_, standard_error)| standard_error),
            stable_parts: None,
            restarts: RestartSummary {
                count: starts.len(),
                best: best.restart,
                relative_error: Range::of(starts.iter().map(|start| start.result.relative_error))?,
                objective: Range::of(starts.iter().map(|start| start.result.objective))?,
                near_best: starts.iter().filter(|start| start.score <= 1.001 * best.score).count(),
            },
            clusters: consensus.clusters,
            consensus: consensus.map,
        })
    }
}

impl Survey {
    /// Chooses among `ranks`, which must be in ascending order. `by_evidence` is the rank that
    /// held-out cells or recurrence suggest; without it the silhouette decides. `None` if there are
    /// no ranks.
    pub fn new(ranks: Vec<RankSurvey>, by_evidence: Option<usize>) -> Option<Self> {
        let enough = ranks.iter().position(|rank| rank.relative_error <= EXACT);
        let candidates = || ranks[..enough.map_or(ranks.len(), |at| at + 1)].iter();
        let most = Range::of(candidates().filter_map(|rank| rank.silhouette)).map(|all| all.max);
        let suggested = match (by_evidence, most) {
            (Some(suggested), _) => candidates().rfind(|at| at.rank <= suggested),
            (None, Some(most)) => {
                candidates().rfind(|rank| rank.silhouette >= Some(most - SILHOUETTE_SLACK))
            }
            (None, None) => candidates().next_back(),
        }?;
        Some(Self {
            suggested_rank: suggested.rank,
            clusters: suggested.clusters.clone(),
            ranks,
            col_labels: None,
        })
    }
}
