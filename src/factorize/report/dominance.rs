//! Finds components that are little more than one row or column of V, which dwarfs the others. This
//! is the last chance to notice a column of lengths, identifiers or totals that was read as data.

use crate::factorize::objective::{Factors, SIDES, ScaledObservations, other};
use crate::factorize::spec::FitPlan;
use crate::kernels::{Real, Side, Vector, WideMatrix, gram, multiply};
use crate::matrix::Labels;
use crate::warning::Warning;

/// A component is suspect if about this share of its squares lies in a single line.
const CONCENTRATED: f64 = 0.85;
/// That line must also make up this share of the whole fit, measured by its squares or its sum as
/// suits the loss.
const LARGE: f64 = 0.25;
/// And the line's norm or sum must be this many times that of the median line.
const DWARFS: f64 = 5.0;

#[derive(Clone, Copy)]
pub struct DominantLine {
    side: Side,
    line: usize,
    component: usize,
    times_median: f64,
}

pub fn dominant_lines<T: Real>(
    x: &Factors<T>,
    scaled: &ScaledObservations,
    plan: &FitPlan,
) -> Vec<DominantLine> {
    let degree = plan.loss().whole_degree();
    // Under a loss of degree 0, a large line has no more influence on the fit than a small one.
    if degree == 0 {
        return Vec::new();
    }
    let (x, mut found) = (scaled.standardised(x), Vec::new());
    for side in SIDES.into_iter().filter(|&side| x[side].cols() >= 3) {
        let own = &x[side];
        let (squares, fourths) =
            (own.row_sums(Vector::squared), own.row_sums(|x| x.squared().squared()));
        let suspects = Vec::from_iter(
            (0..own.rows()).filter(|&k| fourths[k] > (CONCENTRATED * squares[k]).powi(2)),
        );
        if suspects.is_empty() {
            continue;
        }
        // With weights or missing cells, W·H can be large in cells that hardly count. The lines are
        // then measured on the weighted V instead.
        let moments = scaled.weights.is_some().then(|| scaled.line_moments());
        let fitted = line_sizes(own, &x[other(side)], degree);
        let size = |line: usize| match &moments {
            Some(moments) => moments[side][line][degree],
            None => fitted.get(0, line),
        };
        let mut sizes = Vec::from_iter((0..own.cols()).map(size).filter(|&size| size > 0.0));
        if sizes.len() < 3 {
            continue;
        }
        let (total, middle) = (sizes.iter().sum::<f64>(), (sizes.len() - 1) / 2);
        let median = *sizes.select_nth_unstable_by(middle, f64::total_cmp).1;
        for component in suspects {
            let has_most =
                |&line: &usize| own.get(component, line).powi(2) > squares[component] / 2.0;
            let Some(line) = (0..own.cols()).find(has_most) else { continue };
            let times_median = (size(line) / median).powf(1.0 / degree as f64);
            let is_new = !found
                .iter()
                .any(|earlier: &DominantLine| (earlier.side, earlier.line) == (side, line));
            if is_new && size(line) >= LARGE * total && times_median >= DWARFS {
                found.push(DominantLine { side, line, component, times_median });
            }
        }
    }
    found
}

/// The sum of each line of W·H, or the sum of its squares if the `degree` is 2. The result is a
/// matrix of one row.
fn line_sizes<T: Real>(
    own: &WideMatrix<T>,
    partner: &WideMatrix<T>,
    degree: usize,
) -> WideMatrix<T> {
    if degree > 1 {
        return own.column_quadratic_forms(&WideMatrix::from_array(&gram(partner)));
    }
    let (masses, mut sizes) = (partner.row_sums(|x| x), WideMatrix::zeros(1, own.cols()));
    multiply(&WideMatrix::from_fn(1, own.rows(), |_, k| masses[k]), own, &mut sizes);
    sizes
}

impl DominantLine {
    pub fn warning(self, labels: &Labels) -> Warning {
        let Self { side, line, component, times_median } = self;
        let (what, labels) =
            if side == Side::W { ("row", &labels.rows) } else { ("column", &labels.cols) };
        let label = labels.as_ref().map_or(String::new(), |labels| {
            format!(" ({:?})", String::from_iter(labels[line].chars().take(40)))
        });
        Warning::new(
            "dominant_line",
            format!(
                "component {} is little but {what} {}{label}, which is {times_median:.0} times the median {what}; if that is not data, upload the file with `ignore_{what}s`, and else rescale it",
                component + 1,
                line + 1
            ),
        )
    }
}
