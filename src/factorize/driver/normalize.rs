//! Rescales components without changing W·H (Chu et al., section 4, with the square root it lacks).

use crate::factorize::problem::{Factors, Units, shift_scale};
use crate::factorize::settings::Normalize;
use crate::kernels::Side;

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
