//! How well each row and each column of V is fitted. It is worked out when asked for.

use serde::Serialize;
use utoipa::ToSchema;

use crate::blocking::spawn_blocking;
use crate::factorize::{
    Cells, Held, LineFit, Loss, Noise, Observations, Product, Settings, line_fits, other,
};
use crate::jobs::assembly::Data;
use crate::jobs::error::Error;
use crate::jobs::frame::Frame;
use crate::jobs::service::Service;

#[derive(Serialize, ToSchema)]
pub struct Diagnostics {
    pub rows: Vec<LineDiagnostics>,
    pub cols: Vec<LineDiagnostics>,
    /// Q(true) over its expected value, for the whole matrix. Null as for a line.
    pub q_ratio: Option<f64>,
}

/// Over the line's cells that count.
#[derive(Serialize, ToSchema)]
pub struct LineDiagnostics {
    /// The row or column of V, counted from 0.
    pub index: usize,
    pub label: Option<String>,
    /// ‖v − y‖ / ‖v‖, without weights. Null if the line is all zeros.
    pub relative_error: Option<f64>,
    /// Between the line and its fit. Null if either is all zeros.
    pub cosine: Option<f64>,
    /// Its share of `objective`. Those of the rows add up to 1, as do those of the columns.
    pub loss_share: f64,
    /// Σ ((v − y)/u)² over its expected value: about 1 if the fit is as good as the uncertainties say.
    /// Null without `uncertainty` and loss=frobenius, or if the factors have as many entries as V.
    pub q_ratio: Option<f64>,
    /// Under `robust`, how many of its cells are outliers.
    pub discounted_cells: Option<u64>,
}

impl Service {
    /// With `top`, only so many lines of each axis, the largest share of the loss first.
    pub async fn diagnostics(&self, id: &str, top: Option<usize>) -> Result<Diagnostics, Error> {
        let (w, h) = (self.factor(id, "w").await?, self.factor(id, "h").await?);
        let job = self.job(id).await?;
        let (sources, _reservation) = self.sources(&job).await?;
        let mut held = None;
        if let Some((side, id)) = job.params.inputs.fixed() {
            held = Some((side, other(side).of(self.store.load(id).await?.matrix.shape())));
        }
        let (params, dispersion) = (job.params, job.result.and_then(|result| result.dispersion));
        let diagnose = move || {
            let Data { observations, frame } = sources.data(&params);
            let product =
                Product::new(&w.matrix.into_dense(), &h.matrix.into_dense(), params.settings.theta);
            Diagnostics::new(&observations, &frame, &product, &params.settings, held, dispersion)
                .worst(top)
        };
        Ok(spawn_blocking(diagnose).await?)
    }
}

impl Diagnostics {
    fn new(
        observations: &Observations,
        Frame { labels, kept }: &Frame,
        product: &Product,
        settings: &Settings,
        held: Held,
        dispersion: Option<f64>,
    ) -> Self {
        let cells = Cells::of(observations);
        let noise = Noise::assumed(&cells, settings)
            .with_dispersion(dispersion)
            .around(&cells, product, held);
        let lines = line_fits(&cells, product, &noise);
        let total = LineFit::total(lines.w.iter().copied());
        // As EPA's: a cell adds one, less its share of the entries of the free factors.
        let given = held.map_or(0, |(side, count)| count * product.0[side].nrows());
        let spare = 1.0 - (product.0.w.len() + product.0.h.len() - given) as f64 / total.cells;
        let has_q =
            observations.has_uncertainties() && settings.loss == Loss::Frobenius && spare > 0.0;
        let q_ratio = |line: &LineFit| {
            (has_q && line.cells > 0.0).then(|| 2.0 * line.loss / (spare * line.cells))
        };
        let describe =
            |lines: &[LineFit], labels: &Option<Vec<String>>, kept: &Option<Vec<usize>>| {
                // Of an exact fit there is only rounding, which differs between the axes.
                let all = LineFit::total(lines.iter().copied()).loss.max(f64::MIN_POSITIVE);
                let line = |(index, line): (usize, &LineFit)| {
                    let [residual, data, fit] =
                        [line.residual_squares, line.data_squares, line.fit_squares];
                    let cosine = (data + fit - residual) / (2.0 * data.sqrt() * fit.sqrt());
                    LineDiagnostics {
                        index: kept.as_ref().map_or(index, |kept| kept[index]),
                        label: labels.as_ref().map(|labels| labels[index].clone()),
                        relative_error: (data > 0.0).then(|| (residual / data).sqrt()),
                        cosine: cosine.is_finite().then(|| cosine.clamp(-1.0, 1.0)),
                        loss_share: line.loss / all,
                        q_ratio: q_ratio(line),
                        discounted_cells: settings.robust.then_some(line.discounted as u64),
                    }
                };
                lines.iter().enumerate().map(line).collect()
            };
        Self {
            rows: describe(&lines.w, &labels.rows, &kept.w),
            cols: describe(&lines.h, &labels.cols, &kept.h),
            q_ratio: q_ratio(&total),
        }
    }

    fn worst(mut self, top: Option<usize>) -> Self {
        for (lines, top) in
            [&mut self.rows, &mut self.cols].into_iter().zip(top.into_iter().cycle())
        {
            lines.sort_by(|a, b| b.loss_share.total_cmp(&a.loss_share));
            lines.truncate(top);
        }
        self
    }
}
