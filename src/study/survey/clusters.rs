//! Consensus clustering: how often the starts put two columns in the same cluster (Brunet, Tamayo,
//! Golub and Mesirov 2004), with the dispersion coefficient of Kim and Park 2007.

use kodama::{Method, linkage};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// The consensus is formed among at most this many columns, drawn at random.
const MOST_COLUMNS: usize = 1000;
const MAP_SIZE: usize = 64;

pub struct Consensus {
    pub cophenetic: f64,
    pub dispersion: f64,
    /// The cluster of every column, whether it was sampled or not, counted from 1.
    pub clusters: Vec<u16>,
    /// The consensus matrix in percent, in the order of the tree, and averaged down to
    /// [`MAP_SIZE`].
    pub map: Vec<Vec<u8>>,
}

impl Consensus {
    /// `assignments` has, for each start, the component to which it assigns each column. `best` has
    /// the assignments of the best start.
    pub fn new(assignments: &[&[u16]], best: &[u16], rank: usize, seed: u64) -> Self {
        let sample = sample(best.len(), seed);
        let count = sample.len();
        let votes: Vec<Vec<u16>> =
            sample.iter().map(|&j| assignments.iter().map(|start| start[j]).collect()).collect();
        let count_votes = |a: usize, b: usize| {
            let agreeing: u32 =
                votes[a].iter().zip(&votes[b]).map(|(a, b)| u32::from(a == b)).sum();
            f64::from(agreeing) / assignments.len() as f64
        };
        let pairs = || (0..count).flat_map(|a| (a + 1..count).map(move |b| (a, b)));
        let shares: Vec<f64> = pairs().map(|(a, b)| count_votes(a, b)).collect();
        let together = |a: usize, b: usize| match (a.min(b), a.max(b)) {
            _ if a == b => 1.0,
            (a, b) => shares[a * (2 * count - a - 1) / 2 + b - a - 1],
        };
        let distances: Vec<f64> = shares.iter().map(|share| 1.0 - share).collect();
        let decided: f64 = distances.iter().map(|distance| (2.0 * distance - 1.0).powi(2)).sum();

        // kodama numbers the leaves first, and gives the cluster that each merge makes the next
        // number.
        let mut groups: Vec<Vec<usize>> = (0..count).map(|leaf| vec![leaf]).collect();
        let (mut cut, mut heights) = (None, vec![0.0; count * count]);
        let remaining = |groups: &[Vec<usize>]| {
            groups.iter().filter(|group| !group.is_empty()).cloned().collect::<Vec<_>>()
        };
        for (done, step) in
            linkage(&mut distances.clone(), count, Method::Average).steps().iter().enumerate()
        {
            // Columns that are always together stay so, even if that leaves fewer clusters.
            if count - done <= rank && step.dissimilarity > 0.0 {
                cut.get_or_insert_with(|| remaining(&groups));
            }
            let [left, right] =
                [step.cluster1, step.cluster2].map(|at| std::mem::take(&mut groups[at]));
            for &a in &left {
                right
                    .iter()
                    .for_each(|&b| heights[a.min(b) * count + a.max(b)] = step.dissimilarity);
            }
            groups.push([left, right].concat());
        }
        let cut = cut.unwrap_or_else(|| remaining(&groups));
        let heights: Vec<f64> = pairs().map(|(a, b)| heights[a * count + b]).collect();
        let in_columns = |group: &Vec<usize>| group.iter().map(|&at| sample[at]).collect();
        Self {
            cophenetic: correlation(&distances, &heights),
            dispersion: (2.0 * decided + count as f64) / (count * count) as f64,
            clusters: clusters(cut.iter().map(in_columns).collect(), assignments, best, rank),
            map: map(&groups[groups.len() - 1], together),
        }
    }
}

fn sample(cols: usize, seed: u64) -> Vec<usize> {
    let (mut columns, mut rng) = (Vec::from_iter(0..cols), Pcg64Mcg::seed_from_u64(seed));
    if cols > MOST_COLUMNS {
        (0..MOST_COLUMNS).for_each(|at| columns.swap(at, rng.random_range(at..cols)));
        columns.truncate(MOST_COLUMNS);
    }
    columns
}

/// Pearson's correlation, or 1 if there is no variation for the tree to misrepresent.
fn correlation(a: &[f64], b: &[f64]) -> f64 {
    let covariance = |a: &[f64], b: &[f64]| {
        let [mean_a, mean_b] =
            [a, b].map(|values| values.iter().sum::<f64>() / values.len() as f64);
        a.iter().zip(b).map(|(a, b)| (a - mean_a) * (b - mean_b)).sum::<f64>()
    };
    let spread = (covariance(a, a) * covariance(b, b)).sqrt();
    if spread > 1e-12 { (covariance(a, b) / spread).clamp(-1.0, 1.0) } else { 1.0 }
}

/// Numbers the `groups` of sampled columns in the order of the best start's components, and puts
/// every other column in the group that it is most often with.
fn clusters(
    mut groups: Vec<Vec<usize>>,
    assignments: &[&[u16]],
    best: &[u16],
    rank: usize,
) -> Vec<u16> {
    let shares = |start: &[u16], group: &[usize]| {
        let mut shares = vec![0.0; rank];
        group.iter().for_each(|&j| shares[usize::from(start[j])] += 1.0 / group.len() as f64);
        shares
    };
    let largest = |values: &[f64]| {
        (0..values.len()).rev().max_by(|&a, &b| values[a].total_cmp(&values[b])).unwrap_or(0)
    };
    groups.sort_by_cached_key(|group| largest(&shares(best, group)));
    let tables: Vec<Vec<Vec<f64>>> = groups
        .iter()
        .map(|group| assignments.iter().map(|start| shares(start, group)).collect())
        .collect();
    let nearest = |j: usize| {
        let affinity = |table: &Vec<Vec<f64>>| {
            table.iter().zip(assignments).map(|(shares, start)| shares[usize::from(start[j])]).sum()
        };
        1 + largest(&Vec::from_iter(tables.iter().map(affinity))) as u16
    };
    let mut clusters: Vec<u16> = (0..best.len()).map(nearest).collect();
    for (number, group) in (1..).zip(&groups) {
        group.iter().for_each(|&j| clusters[j] = number);
    }
    clusters
}

fn map(order: &[usize], together: impl Fn(usize, usize) -> f64) -> Vec<Vec<u8>> {
    let size = order.len().min(MAP_SIZE);
    let bins: Vec<&[usize]> = (0..size)
        .map(|bin| &order[order.len() * bin / size..order.len() * (bin + 1) / size])
        .collect();
    let percent = |rows: &[usize], cols: &[usize]| {
        let sum: f64 = rows
            .iter()
            .flat_map(|&a| cols.iter().map(move |&b| (a, b)))
            .map(|(a, b)| together(a, b))
            .sum();
        (100.0 * sum / (rows.len() * cols.len()) as f64).round() as u8
    };
    bins.iter().map(|rows| bins.iter().map(|cols| percent(rows, cols)).collect()).collect()
}
