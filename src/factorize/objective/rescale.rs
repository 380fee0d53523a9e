//! Moves scale between a component's two factors, which leaves W·H as it is.

use super::pair::{Factors, other};
use crate::kernels::{Real, Side, WideMatrix};

/// Divides each component of the factor `from` by its entry in `sizes`, and multiplies the same
/// component of the other factor by it. A component of size zero stays as it is.
pub fn shift_scale<T: Real>(x: &mut Factors<T>, from: Side, sizes: impl Iterator<Item = f64>) {
    let sizes: Vec<f64> = sizes.map(|size| if size > 0.0 { size } else { 1.0 }).collect();
    scale_rows(&mut x[from], |k| sizes[k].recip());
    scale_rows(&mut x[other(from)], |k| sizes[k]);
}

fn scale_rows<T: Real>(x: &mut WideMatrix<T>, scale: impl Fn(usize) -> f64) {
    let scales = Vec::from_iter((0..x.rows()).map(|k| T::of(scale(k))));
    x.update_rows(|k, x| x * scales[k]);
}
