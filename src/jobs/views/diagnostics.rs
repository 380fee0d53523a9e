//! How well each row and each column of V is fitted. It is worked out when asked for.

use serde::Serialize;
use serde::ser::{SerializeMap, Serializer};
use utoipa::ToSchema;

use crate::blocking::spawn_cancellable;
use crate::factorize::Role;
use crate::factorize::{
    Cells, FitPlan, FixedComponents, LineFit, Noise, Pair, Product, line_fits, other,
};
use crate::jobs::answer::Answer;
use crate::jobs::assembly::Data;
use crate::jobs::axes::{Axes, along};
use crate::jobs::error::Error;
use crate::jobs::service::Service;
use crate::kernels::Side;

#[derive(Serialize, ToSchema)]
pub struct Diagnostics {
    pub rows: Vec<LineDiagnostics>,
    pub cols: Vec<LineDiagnostics>,
    /// Q(true) over its expected value, for the whole matrix. It is null in the same cases as the
    /// `q_ratio` of a row or column.
    pub q_ratio: Option<f64>,
}

/// How well one row or column (a line) is fitted. Cells that the fit left out do not count.
#[derive(Serialize, ToSchema)]
pub struct LineDiagnostics {
    /// The row or column of V, counted from 0.
    pub index: usize,
    pub label: Option<String>,
    /// ‖v − y‖ / ‖v‖, without weights. Null if the line is all zeros.
    pub relative_error: Option<f64>,
    /// The cosine similarity of the line and its fit. Null if either is all zeros.
    pub cosine: Option<f64>,
    /// Its share of `objective`. Those of the rows add up to 1, as do those of the columns.
    pub loss_share: f64,
    /// Σ ((v − y)/u)² over its expected value: about 1 if the fit is as good as the uncertainties
    /// say. Null without `uncertainty` and loss=frobenius, or if the factors have as many entries
    /// as V.
    pub q_ratio: Option<f64>,
    /// Under `robust`, how many of its cells are outliers.
    pub discounted_cells: Option<u64>,
}

/// Serializes as [`Diagnostics`], but builds each line's entry only as it is written, to save
/// memory.
pub struct LazyDiagnostics {
    fits: Pair<Vec<LineFit>>,
    axes: Axes,
    /// The lines to show, if not all are.
    worst: Option<Pair<Vec<usize>>>,
    /// The expected Q of one cell: 1 less the number of free entries of the factors per cell.
    /// `None` if there is no Q.
    residual_freedom: Option<f64>,
    is_robust: bool,
}

impl Service {
    /// Measures how well each row and column is fitted. With `top`, it lists only that many of
    /// each, those with the largest share of the loss first.
    pub async fn diagnostics(
        &self,
        id: &str,
        top: Option<usize>,
    ) -> Result<Answer<LazyDiagnostics>, Error> {
        let ([w, h], job) = (self.factors(id).await?, self.job(id).await?);
        let (sources, wide) =
            (self.footprint_of_sources(&job).await?, w.wide_bytes() + h.wide_bytes());
        let lines = (w.info.rows + h.info.cols) as u64;
        // The peak memory is that of the largest of three steps: loading the factors, copying the
        // labels, and summing over the lines.
        let steps = [
            w.footprint.whole() + h.footprint.whole(),
            sources.whole() + sources.labels,
            sources.whole() + 2 * wide + (size_of::<LineFit>() as u64 + 24) * lines,
        ];
        let bytes = wide + steps.into_iter().max().unwrap_or(0);
        let memory = self.reserve_for_answer(bytes, "diagnosing the fit").await?;

        let (w, h) = (self.loaded(id, &w).await?, self.loaded(id, &h).await?);
        let plan = job.plan()?;
        let theta = plan.fit.theta();
        let product = move || Product::new(&w.matrix.into_dense(), &h.matrix.into_dense(), theta);
        let (product, loaded) = (spawn_cancellable(product).await?, self.sources(&job).await?);
        let mut held = None;
        if let Some((side, _)) = plan.inputs.fixed() {
            let role = side.of((Role::FixedW, Role::FixedH)).to_string();
            let fixed = self.store.job_matrix(id, &role).await?;
            held = fixed.map(|fixed| (side, other(side).of((fixed.rows, fixed.cols))));
        }
        let dispersion = job.result.and_then(|result| result.dispersion);
        let diagnose = move || {
            LazyDiagnostics::new(loaded.data(&plan), &product, &plan.fit, held, dispersion)
                .worst(top)
        };
        let kept = sources.labels + (size_of::<LineFit>() as u64 + 8) * lines;
        Ok(Answer::new(spawn_cancellable(diagnose).await?, kept, memory))
    }
}

impl LazyDiagnostics {
    fn new(
        Data { observations, axes }: Data,
        product: &Product,
        fit: &FitPlan,
        held: FixedComponents,
        dispersion: Option<f64>,
    ) -> Self {
        let cells = Cells::of(&observations);
        let noise = Noise::assumed(&cells, fit)
            .with_dispersion(dispersion)
            .estimated_from(&cells, product, held);
        let fits = line_fits(&cells, product, &noise);
        // As in EPA's PMF, the expected Q is the number of cells less the number of free entries of
        // the factors.
        let given = held.map_or(0, |(side, count)| count * product.0[side].nrows());
        let free = (product.0.w.len() + product.0.h.len() - given) as f64;
        let residual_freedom = 1.0 - free / LineFit::total(fits.w.iter().copied()).cells;
        let has_q = observations.has_uncertainties()
            && fit.loss().is_least_squares()
            && residual_freedom > 0.0;
        Self {
            fits,
            axes,
            worst: None,
            residual_freedom: has_q.then_some(residual_freedom),
            is_robust: fit.robust(),
        }
    }

    fn worst(self, top: Option<usize>) -> Self {
        let worst = top.map(|top| {
            Pair::from_fn(|side| {
                let mut lines = Vec::from_iter(0..self.fits[side].len());
                lines.sort_by(|&a, &b| self.fits[side][b].loss.total_cmp(&self.fits[side][a].loss));
                lines[..top.min(lines.len())].to_vec()
            })
        });
        Self { worst, ..self }
    }

    fn q_ratio(&self, line: &LineFit) -> Option<f64> {
        self.residual_freedom
            .filter(|_| line.cells > 0.0)
            .map(|residual_freedom| 2.0 * line.loss / (residual_freedom * line.cells))
    }

    fn total(&self, side: Side) -> LineFit {
        LineFit::total(self.fits[side].iter().copied())
    }
}

impl Serialize for LazyDiagnostics {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut object = serializer.serialize_map(None)?;
        object.serialize_entry("rows", &Lines(self, Side::W))?;
        object.serialize_entry("cols", &Lines(self, Side::H))?;
        object.serialize_entry("q_ratio", &self.q_ratio(&self.total(Side::W)))?;
        object.end()
    }
}

struct Lines<'a>(&'a LazyDiagnostics, Side);

impl Serialize for Lines<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let &Self(of @ LazyDiagnostics { fits, axes, worst, is_robust, .. }, side) = self;
        // The total is summed for each axis separately. In an exact fit the loss is only rounding
        // error, which differs between the two.
        let all = of.total(side).loss.max(f64::MIN_POSITIVE);
        let describe = |index: usize| {
            let line = &fits[side][index];
            let [residual, data, fit] =
                [line.residual_squares, line.data_squares, line.fit_squares];
            let cosine = (data + fit - residual) / (2.0 * data.sqrt() * fit.sqrt());
            LineDiagnostics {
                index: axes.uploaded(side, index),
                label: along(&axes.labels, side).map(|labels| labels[index].clone()),
                relative_error: (data > 0.0).then(|| (residual / data).sqrt()),
                cosine: cosine.is_finite().then(|| cosine.clamp(-1.0, 1.0)),
                loss_share: line.loss / all,
                q_ratio: of.q_ratio(line),
                discounted_cells: is_robust.then_some(line.discounted as u64),
            }
        };
        match worst {
            Some(worst) => serializer.collect_seq(worst[side].iter().copied().map(describe)),
            None => serializer.collect_seq((0..fits[side].len()).map(describe)),
        }
    }
}
