//! Previews of large matrices: a matrix's top left corner, and the factors reduced for a heat map.

use serde::Serialize;
use utoipa::ToSchema;

use crate::blocking::spawn_cancellable;
use crate::jobs::answer::Answer;
use crate::jobs::error::Error;
use crate::jobs::service::Service;
use crate::matrix::Labelled;
use crate::stop;

const CORNER: (usize, usize) = (6, 8);

impl Service {
    pub async fn corner(&self, id: &str) -> Result<Corner, Error> {
        let (content, _reservation) = self.load_or_stream(&self.matrix(id).await?).await?;
        Ok(spawn_cancellable(|| Corner::of(content)).await?)
    }

    pub async fn overview(&self, id: &str, lines: usize) -> Result<Answer<Overview>, Error> {
        let [w, h] = self.factors(id).await?;
        let (rows, rank, cols) = (w.info.rows, w.info.cols, h.info.cols);
        let kept = (8 * rank * (rows.min(lines) + cols.min(lines))) as u64
            + w.footprint.labels * u64::from(rows <= lines)
            + h.footprint.labels * u64::from(cols <= lines);
        let sorting = 56 * rows.max(cols) as u64;
        let bytes = w.footprint.whole() + h.footprint.whole() + sorting + kept;
        let memory = self.reserve_for_answer(bytes, "the overview").await?;
        let (w, h) = (self.loaded(id, &w).await?, self.loaded(id, &h).await?);
        Ok(Answer::new(spawn_cancellable(move || Overview::of(w, h, lines)).await?, kept, memory))
    }
}

/// The first rows and columns of a matrix.
#[derive(Serialize, ToSchema)]
pub struct Corner {
    rows: usize,
    cols: usize,
    /// Null is a missing cell.
    data: Vec<Vec<Option<f64>>>,
    row_labels: Option<Vec<String>>,
    col_labels: Option<Vec<String>>,
}

impl Corner {
    fn of(Labelled { matrix, labels }: Labelled) -> Self {
        let (rows, cols) = (matrix.shape().0.min(CORNER.0), matrix.shape().1.min(CORNER.1));
        let row =
            |i| (0..cols).map(|j| Some(matrix.get(i, j)).filter(|value| !value.is_nan())).collect();
        let first = |labels: Option<Vec<String>>, count| Some(labels?[..count].to_vec());
        Self {
            rows,
            cols,
            data: (0..rows).map(row).collect(),
            row_labels: first(labels.rows, rows),
            col_labels: first(labels.cols, cols),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Overview {
    w: Profiles,
    h: Profiles,
}

/// A factor's components, along V's rows or columns.
#[derive(Serialize, ToSchema)]
pub struct Profiles {
    /// A list of values for each component. If the factor is longer than `lines`, its entries are
    /// sorted by the component in which they stand out most, and neighbours are then averaged.
    components: Vec<Vec<f64>>,
    /// The label of each entry. Null if the factor has no labels, or if entries were averaged.
    labels: Option<Vec<String>>,
    /// How many entries a component has in the factor.
    length: usize,
}

impl Overview {
    fn of(w: Labelled, h: Labelled, lines: usize) -> Self {
        let ((rows, rank), cols) = (w.matrix.shape(), h.matrix.shape().1);
        let profiles = |length: usize,
                        labels: Option<Vec<String>>,
                        entry: &dyn Fn(usize, usize) -> f64| {
            let count = length.min(lines);
            let order = if count < length {
                order_by_dominant_component(length, rank, entry)
            } else {
                Vec::from_iter(0..length)
            };
            let mean = |k, line: usize| {
                let span = length * line / count..length * (line + 1) / count;
                order[span.clone()].iter().map(|&at| entry(k, at)).sum::<f64>() / span.len() as f64
            };
            let components =
                (0..rank).map(|k| (0..count).map(|line| mean(k, line)).collect()).collect();
            Profiles { components, labels: labels.filter(|_| count == length), length }
        };
        Self {
            w: profiles(rows, w.labels.rows, &|k, i| w.matrix.get(i, k)),
            h: profiles(cols, h.labels.cols, &|k, j| h.matrix.get(k, j)),
        }
    }
}

/// Orders the entries by their dominant component, and within that by strength. Averaging
/// neighbours in their original order would blur all structure away.
fn order_by_dominant_component(
    length: usize,
    rank: usize,
    entry: &dyn Fn(usize, usize) -> f64,
) -> Vec<usize> {
    let size = |k| (0..length).map(|at| entry(k, at).abs()).sum::<f64>().max(f64::MIN_POSITIVE);
    let sizes: Vec<f64> = (0..rank).map(size).collect();
    let leader = |at| {
        stop::check_at(at);
        (0..rank)
            .map(|k| (k, entry(k, at).abs() / sizes[k]))
            .fold((rank, 0.0), |best, next| if next.1 > best.1 { next } else { best })
    };
    let mut order: Vec<_> = (0..length).map(|at| (leader(at), at)).collect();
    order.sort_by(|(a, _), (b, _)| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)));
    order.into_iter().map(|(_, at)| at).collect()
}
