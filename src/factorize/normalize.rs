//! Rescales components without changing W·H (Chu et al., section 4, with the square root it lacks).

use super::Normalize;
use super::pair::{Factors, other};
use super::units::Units;
use crate::kernels::{Panels, Real, Side, for_panels};

pub fn normalize(x: &mut Factors<f64>, how: Normalize, units: Units) {
    let (side, euclidean) = match how {
        Normalize::None => return,
        Normalize::WL1 => (Side::W, false),
        Normalize::WL2 => (Side::W, true),
        Normalize::HL1 => (Side::H, false),
        Normalize::HL2 => (Side::H, true),
    };
    let sums = x[side].row_sums(|line| if euclidean { line.squared() } else { line });
    let size = |sum: f64| units.factor[side] * if euclidean { sum.sqrt() } else { sum };
    shift_scale(x, side, sums.into_iter().map(size));
}

/// Divides each component of one factor by its size, and multiplies the other's by it. A
/// component of size zero stays as it is.
pub fn shift_scale<T: Real>(x: &mut Factors<T>, from: Side, sizes: impl Iterator<Item = f64>) {
    let sizes: Vec<f64> = sizes.map(|size| if size > 0.0 { size } else { 1.0 }).collect();
    scale_rows(&mut x[from], |k| sizes[k].recip());
    scale_rows(&mut x[other(from)], |k| sizes[k]);
}

fn scale_rows<T: Real>(x: &mut Panels<T>, scale: impl Fn(usize) -> f64) {
    let (cols, scales) = (x.cols(), Vec::from_iter((0..x.rows()).map(|k| T::of(scale(k)))));
    for_panels!([x], cols, 8 * scales.len(), |_, [x]| {
        x.iter_mut().zip(&scales).for_each(|(x, &scale)| *x = *x * scale);
        []
    });
}
