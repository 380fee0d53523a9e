//! A·(V ./ (AᵀX)), the product that the Kullback-Leibler divergence needs. Y = AᵀX is formed a
//! block at a time for a dense V, and only at the entries of a sparse one.

use super::bands::Band;
use super::dense::DenseOperand;
use super::sparse::Columns;
use super::tile::multiply_panel;
use super::{LANES, Line, Panels, Real, Scratch, for_panels};

/// Y counts as at least this, in units in which V's largest entry is 1. A fixed factor can leave
/// an entry of V that nothing fits, and its divergence would be infinite.
const SMALLEST_FIT: f64 = 1e-16;

#[derive(Clone, Copy, Debug)]
pub struct RatioSums {
    /// Σ v·ln(v/y).
    pub log_ratio: f64,
    /// Σ v·y.
    pub overlap: f64,
}

pub(super) fn dense<T: Real>(
    v: &DenseOperand<T>,
    a: &Panels<T>,
    x: &Panels<T>,
    out: &mut Panels<T>,
) -> RatioSums {
    let rank = a.rows();
    let layers: Vec<(Panels<T>, Panels<T>)> = (v.layers())
        .map(|span| {
            let cell = |k, i| a.get(k, span.start + i);
            (
                Panels::from_fn(rank, span.len(), cell),
                Panels::from_fn(span.len(), rank, |i, k| cell(k, i)),
            )
        })
        .collect();
    let [log_ratio, overlap] =
        for_panels!([out], x.cols(), (2 * rank + 100) * a.cols(), |panel, [out]| {
            let (mut log_ratio, mut overlap) = (0.0, 0.0);
            let mut term = Scratch::new(rank);
            out.fill(Line::zero());
            for (layer, (a, a_transposed)) in layers.iter().enumerate() {
                let (mut y, mut unpacked) = (Scratch::new(a.cols()), Scratch::new(a.cols()));
                multiply_panel(a_transposed, x.panel(panel), &mut y);
                for (y, &v) in y.iter_mut().zip(v.block(layer, panel, &mut unpacked)) {
                    overlap += (v * *y).sum();
                    *y = v / y.clamp(SMALLEST_FIT, f64::INFINITY);
                    log_ratio +=
                        v.with(*y, |v, ratio| if v > T::zero() { v * ratio.ln() } else { v }).sum();
                }
                multiply_panel(a, &y, &mut term);
                out.iter_mut().zip(&*term).for_each(|(sum, &term)| *sum += term);
            }
            [log_ratio, overlap]
        });
    RatioSums { log_ratio, overlap }
}

pub(super) fn sparse<T: Real>(
    bands: &[Band],
    scale: f64,
    a: &Panels<T>,
    x: &Panels<T>,
    out: &mut Panels<T>,
) -> RatioSums {
    let (rank, columns) = (a.rows(), Columns::of(a));
    let (a, stride) = (&*columns.values, columns.stride);
    let cost = (8 * rank + 100)
        * bands.iter().map(|band| band.entries.indices.len()).sum::<usize>().div_ceil(x.cols());
    let [log_ratio, overlap] = for_panels!([out], x.cols(), cost, |panel, [out]| {
        let (mut log_ratio, mut overlap) = (0.0, 0.0);
        let [mut column, mut sums] = [(); 2].map(|()| Scratch::<T>::new(rank));
        for (lane, row) in (0..LANES).zip(panel * LANES..x.cols()) {
            column.iter_mut().zip(x.panel(panel)).for_each(|(x, line)| *x = line.0[lane]);
            sums.fill(T::zero());
            let entries = bands.iter().flat_map(|band| {
                band.entries.row(row).map(|(index, value)| (band.first + index, value))
            });
            for (index, value) in entries {
                let (a, value) = (&a[index * stride..][..rank], value * scale);
                let y = a.iter().zip(&*column).fold(T::zero(), |y, (&a, &x)| y + a * x).wide();
                let ratio = value / y.max(SMALLEST_FIT);
                log_ratio += value * ratio.max(f64::MIN_POSITIVE).ln();
                overlap += value * y;
                sums.iter_mut().zip(a).for_each(|(sum, &a)| *sum += a * T::of(ratio));
            }
            out.iter_mut().zip(&*sums).for_each(|(line, &sum)| line.0[lane] = sum);
        }
        [log_ratio, overlap]
    });
    RatioSums { log_ratio, overlap }
}
