//! What each component of a result consists of.

use serde::Serialize;
use utoipa::ToSchema;

use super::catalogue::{Match, closest};
use super::markers::Scores;
use super::results::Factor;
use crate::blocking::spawn_cancellable;
use crate::factorize::{FitResult, Pair, Product};
use crate::formats::component_name;
use crate::jobs::answer::Answer;
use crate::jobs::error::Error;
use crate::jobs::service::Service;
use crate::jobs::submission::resolve;
use crate::matrix::Labelled;
use crate::stop;

/// The working memory for each row and column of V, in addition to the factors.
const LINE_BYTES: u64 = 64;
const ENTRY_BYTES: u64 = 64;

#[derive(Serialize, ToSchema)]
pub struct Component {
    /// Counted from 1, in the order of W's columns.
    pub component: usize,
    pub name: String,
    /// Its part of the sum of W·S·H over the cells that count. The shares add up to 1. Under
    /// `model=semi`, W counts by its magnitudes.
    pub share: f64,
    /// How closely the job's other runs reproduce this component's part, from 0 to 1. Null with a
    /// single run.
    pub stability: Option<f64>,
    /// The share of the bootstrap fits that found its part again. Null without `bootstrap`.
    pub found_again: Option<f64>,
    /// With `reference_id`, the catalogue's entry that its part is most like.
    #[serde(rename = "match")]
    pub closest: Option<Match>,
    /// The largest positive entries of its column of W.
    pub top_rows: Vec<Entry>,
    /// The largest positive entries of its row of H.
    pub top_cols: Vec<Entry>,
    /// The features that distinguish it from the other components. They are chosen among all
    /// uploaded features, including those that `top_features` left out.
    pub markers: Vec<Marker>,
}

#[derive(Serialize, ToSchema)]
pub struct Marker {
    /// The feature's row or column in the uploaded matrix, counted from 0.
    pub index: usize,
    pub label: Option<String>,
    /// How many standard deviations above its mean the feature would be in a sample of this
    /// component alone.
    pub score: f64,
}

#[derive(Serialize, ToSchema)]
pub struct Entry {
    /// The row of W or the column of H, counted from 0.
    pub index: usize,
    pub label: Option<String>,
    pub value: f64,
}

impl Service {
    /// Describes each component, with its `top` rows, columns and markers, and its match in the
    /// catalogue that `reference` names.
    pub async fn components(
        &self,
        id: &str,
        top: usize,
        reference: Option<String>,
    ) -> Result<Answer<Vec<Component>>, Error> {
        let (factors, job) = (self.factors(id).await?, self.job(id).await?);
        let [(rows, rank), (_, cols)] = factors.each_ref().map(|x| (x.info.rows, x.info.cols));
        let wide: u64 = factors.iter().map(Factor::wide_bytes).sum();
        let mut labels: u64 = factors.iter().map(|factor| factor.footprint.labels).sum();
        let mut bytes = wide + labels + LINE_BYTES * (rows + cols) as u64;
        // Markers distinguish a component from the others, so a single component has none.
        let has_markers = top > 0 && rank > 1;
        if has_markers {
            let sources = self.footprint_of_sources(&job).await?;
            let features = job.plan()?.parts().of((job.matrix.rows, job.matrix.cols));
            bytes += sources.whole() + sources.labels + 2 * wide + (16 * rank * features) as u64;
            labels += sources.labels;
        }
        let mut catalogue = None;
        if let Some(reference) = reference {
            let info = resolve(&self.store, "reference", &reference).await?;
            let own = self.store.footprint(&info).await?;
            bytes += own.whole() + own.labels + labels + wide + 8 * (info.rows * info.cols) as u64;
            catalogue = Some(info.id);
        }
        let listed = (rank * (top.min(rows) + top.min(cols) + top.min(rows.max(cols)) + 8)) as u64;
        let kept = listed * (ENTRY_BYTES + labels / (rows + cols) as u64);
        let memory = self.reserve_for_answer(bytes + kept, "describing the components").await?;

        let (w, h) = (self.loaded(id, &factors[0]).await?, self.loaded(id, &factors[1]).await?);
        let sources = if has_markers { Some(self.sources(&job).await?) } else { None };
        let catalogue = match catalogue {
            Some(id) => Some(self.store.load(&id).await?),
            None => None,
        };
        let (plan, result) = (job.plan()?, job.result);
        let describe = move || {
            let (parts, theta) = (plan.parts(), plan.fit.theta());
            let matches = catalogue
                .map(|catalogue| closest(Pair { w: &w, h: &h }, &catalogue, parts))
                .transpose()?;
            let scores = sources.map(|sources| {
                let product = Product::new(&w.matrix.as_dense(), &h.matrix.as_dense(), theta);
                Scores::new(sources, product, &plan)
            });
            let mut found = components(w, h, theta, result, scores, top);
            found
                .iter_mut()
                .zip(matches.into_iter().flatten())
                .for_each(|(component, closest)| component.closest = closest);
            Ok::<_, Error>(found)
        };
        Ok(Answer::new(spawn_cancellable(describe).await??, kept, memory))
    }
}

fn components(
    w: Labelled,
    h: Labelled,
    theta: f64,
    result: Option<FitResult>,
    scores: Option<Scores>,
    top: usize,
) -> Vec<Component> {
    let (names, row_labels, col_labels) = (w.labels.cols, w.labels.rows, h.labels.cols);
    let (w, h) = (w.matrix.into_dense(), h.matrix.into_dense());
    let column = |k: usize| (0..w.rows).map(|i| w.get(i, k)).collect::<Vec<_>>();
    let h_sums: Vec<f64> = (0..h.rows).map(|k| h.row(k).sum()).collect();
    let shared = theta * h_sums.iter().sum::<f64>() / h.rows as f64;
    let masses: Vec<f64> = (0..h.rows)
        .map(|k| {
            column(k).into_iter().map(f64::abs).sum::<f64>() * ((1.0 - theta) * h_sums[k] + shared)
        })
        .collect();
    let total = masses.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    let reported = |values: fn(&FitResult) -> &Option<Vec<f64>>, k: usize| {
        Some(values(result.as_ref()?).as_ref()?[k])
    };
    let markers = |k: usize, Scores { values, labels }: &Scores| {
        let entries = largest(&values.column(k).to_vec(), labels.as_deref(), top).into_iter();
        entries.map(|Entry { index, label, value }| Marker { index, label, score: value }).collect()
    };
    let describe = |k: usize| Component {
        component: k + 1,
        name: names.as_ref().map_or_else(|| component_name(k), |names| names[k].clone()),
        // A fit with missing cells reports its own shares, which count only the observed cells.
        share: reported(|result| &result.shares, k).unwrap_or(masses[k] / total),
        stability: reported(|result| &result.stability, k),
        found_again: reported(|result| &result.found_again, k),
        closest: None,
        top_rows: largest(&column(k), row_labels.as_deref(), top),
        top_cols: largest(&Vec::from_iter(h.row(k)), col_labels.as_deref(), top),
        markers: scores.as_ref().map_or_else(Vec::new, |scores| markers(k, scores)),
    };
    (0..h.rows).map(describe).collect()
}

fn largest(values: &[f64], labels: Option<&[String]>, count: usize) -> Vec<Entry> {
    stop::check();
    let mut order: Vec<usize> = (0..values.len()).filter(|&at| values[at] > 0.0).collect();
    let larger_first = |a: &usize, b: &usize| values[*b].total_cmp(&values[*a]).then(a.cmp(b));
    if count < order.len() {
        order.select_nth_unstable_by(count, larger_first);
        order.truncate(count);
    }
    order.sort_unstable_by(larger_first);
    let entry = |index: usize| Entry {
        index,
        label: labels.map(|labels| labels[index].clone()),
        value: values[index],
    };
    order.iter().copied().map(entry).collect()
}
