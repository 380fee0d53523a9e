//! The units that weights imply for each row and each column of V.
//!
//! A species that is measured in nanograms has weights 10¹⁸ times those of one in grams. Write
//! Ω = a·Ω̃·b, where a and b are diagonal and each row and column of Ω̃ has a mean of one. Then
//! √a·V·√b is the same matrix in any units, and so are √a·W and H·√b. Code that compares lines with
//! each other uses these standardised matrices.

use super::pair::{Factors, Pair, SIDES, other};
use crate::kernels::{Operand, Scaled, WideMatrix};

const MOST_ROUNDS: usize = 200;
/// The iteration ends when no scale changes by more than this share in a round.
const SETTLED: f64 = 1e-9;

/// Finds a and b by iterative proportional fitting, and returns each to the power 1/`degree`, as a
/// matrix of one row. `counts` says how many cells of each line have a weight.
pub fn line_scales(weights: &Scaled, counts: &Factors<f64>, degree: f64) -> Factors<f64> {
    let operand = Operand::in_place(weights);
    let mut inverse = Pair::from_fn(|side| WideMatrix::from_fn(1, counts[side].cols(), |_, _| 1.0));
    for _ in 0..MOST_ROUNDS {
        let mut change = 0.0_f64;
        for side in SIDES {
            let mut sums = WideMatrix::zeros_like(&counts[side]);
            operand.product(side, &inverse[other(side)], &mut sums);
            for line in 0..sums.cols() {
                let (old, new) =
                    (inverse[side].get(0, line), counts[side].get(0, line) / sums.get(0, line));
                if new.is_normal() {
                    change = change.max((new / old - 1.0).abs());
                    inverse[side].set(0, line, new);
                }
            }
        }
        if change < SETTLED {
            break;
        }
    }
    SIDES.into_iter().for_each(|side| inverse[side].update(|_, _, x| x.powf(-1.0 / degree)));
    inverse
}
