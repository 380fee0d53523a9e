//! Finds the entry of a reference catalogue that each part is most similar to.

use ndarray::{Array2, Axis};
use serde::Serialize;
use utoipa::ToSchema;

use crate::factorize::{Pair, other};
use crate::jobs::axes::along;
use crate::jobs::checks::labels::are_enough;
use crate::jobs::error::{Code, Error};
use crate::kernels::Side;
use crate::matrix::{Labelled, shared_labels};

#[derive(Serialize, ToSchema)]
pub struct Match {
    /// The catalogue's entry, counted from 0.
    pub index: usize,
    pub label: Option<String>,
    /// The cosine similarity of the part and the entry, over the features that both have.
    pub cosine: f64,
    /// The number of features that both have.
    pub features: usize,
}

fn length(matrix: &Labelled, axis: Side) -> usize {
    axis.of(matrix.matrix.shape())
}

/// Returns each component's best match, or `None` if it has no positive cosine with any entry.
///
/// The catalogue's entries may be its rows or its columns, and may describe either factor. A match
/// by labels is preferred to one by position, and after that the factor `parts` is preferred.
pub(super) fn closest(
    factors: Pair<&Labelled>,
    catalogue: &Labelled,
    parts: Side,
) -> Result<Vec<Option<Match>>, Error> {
    let ways =
        [parts, other(parts)].into_iter().flat_map(|side| [(side, side), (side, other(side))]);
    let shared = |(side, axis): (Side, Side)| {
        let lengths = [length(factors[side], side), length(catalogue, axis)];
        let (pairs, by_label) =
            match along(&factors[side].labels, side).zip(along(&catalogue.labels, axis)) {
                Some((own, theirs)) => (shared_labels(own, theirs), true),
                None if lengths[0] == lengths[1] => {
                    ((0..lengths[0]).map(|at| (at, at)).collect(), false)
                }
                None => return None,
            };
        are_enough(pairs.len(), lengths).then_some((side, axis, pairs, by_label))
    };
    let (side, axis, pairs, _) = ways.filter_map(shared).min_by_key(|(.., by_label)| !by_label).ok_or_else(|| {
        Code::LabelMismatch.because("`reference_id`: the catalogue shares too few labels with the job's rows or columns; without labels, it must have as many")
    })?;

    let directions = |matrix: &Labelled, axis: Side, feature: &dyn Fn(usize) -> usize| {
        let mut x = Array2::from_shape_fn((length(matrix, other(axis)), pairs.len()), |(k, at)| {
            let value = if axis == Side::W {
                matrix.matrix.get(feature(at), k)
            } else {
                matrix.matrix.get(k, feature(at))
            };
            if value.is_nan() { 0.0 } else { value }
        });
        for mut row in x.axis_iter_mut(Axis(0)) {
            row /= row.fold(f64::MIN_POSITIVE, |largest, value| largest.max(value.abs()));
            row /= row.dot(&row).sqrt().max(1.0);
        }
        x
    };
    let cosines = directions(factors[side], side, &|at| pairs[at].0)
        .dot(&directions(catalogue, axis, &|at| pairs[at].1).t());
    let best = |row: ndarray::ArrayView1<f64>| {
        let (index, &cosine) = row.iter().enumerate().min_by(|a, b| b.1.total_cmp(a.1))?;
        let label = along(&catalogue.labels, other(axis)).map(|labels| labels[index].clone());
        (cosine > 0.0).then_some(Match {
            index,
            label,
            cosine: cosine.min(1.0),
            features: pairs.len(),
        })
    };
    Ok(cosines.rows().into_iter().map(best).collect())
}
