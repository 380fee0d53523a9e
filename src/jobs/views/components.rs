//! What each component of a result consists of.

use serde::Serialize;
use utoipa::ToSchema;

use super::catalogue::{Match, closest};
use super::markers::Scores;
use crate::blocking::spawn_blocking;
use crate::factorize::{FitResult, Pair, Product};
use crate::formats::component_name;
use crate::jobs::error::Error;
use crate::jobs::job::Job;
use crate::jobs::service::Service;
use crate::jobs::submission::resolve;
use crate::matrix::Labelled;

#[derive(Serialize, ToSchema)]
pub struct Component {
    /// Counted from 1, in the order of W's columns.
    pub component: usize,
    pub name: String,
    /// Its part of the sum of W·S·H over the cells that count. The shares add up to 1. Under
    /// `model=semi`, W counts by its magnitudes.
    pub share: f64,
    /// From 0 to 1: how nearly the job's other runs find its part too. Null with a single run.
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
    /// The features that tell it from the other components, of all that were uploaded.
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
    /// With the `top` rows and columns of each, and its match in the catalogue that `reference` names.
    pub async fn components(
        &self,
        id: &str,
        top: usize,
        reference: Option<String>,
    ) -> Result<Vec<Component>, Error> {
        let (w, h) = (self.factor(id, "w").await?, self.factor(id, "h").await?);
        let (job, mut catalogue, mut sources) = (self.job(id).await?, None, None);
        // A single component has no others to be told from.
        if top > 0 && h.matrix.shape().0 > 1 {
            sources = Some(self.sources(&job).await?);
        }
        let Job { params, result, .. } = job;
        if let Some(reference) = reference {
            let info = resolve(&self.store, "reference", &reference).await?;
            let bytes = info.bytes + 16 * info.rows as u64 * info.cols as u64;
            let reservation = self.reader.set_aside(bytes, "loading the catalogue")?;
            catalogue = Some((self.store.load(&info.id).await?, reservation));
        }
        spawn_blocking(move || {
            let parts = params.parts();
            let matches = catalogue
                .map(|(catalogue, _reservation)| closest(Pair { w: &w, h: &h }, &catalogue, parts))
                .transpose()?;
            let scores = sources.map(|(sources, _reservation)| {
                let [w, h] = [&w, &h].map(|factor| factor.matrix.clone().into_dense());
                Scores::new(sources, &Product::new(&w, &h, params.settings.theta), &params)
            });
            let mut found = components(w, h, params.settings.theta, result, scores, top);
            found
                .iter_mut()
                .zip(matches.into_iter().flatten())
                .for_each(|(component, closest)| component.closest = closest);
            Ok(found)
        })
        .await?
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
        // A fit that left cells out has shares of its own.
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
    let mut order: Vec<usize> = (0..values.len()).filter(|&at| values[at] > 0.0).collect();
    order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    let entry = |index: usize| Entry {
        index,
        label: labels.map(|labels| labels[index].clone()),
        value: values[index],
    };
    order.into_iter().take(count).map(entry).collect()
}
