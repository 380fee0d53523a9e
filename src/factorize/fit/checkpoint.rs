//! What a fit needs to go on after an interruption.

use ndarray::{Array2, Axis};

use crate::factorize::noise::Product;
use crate::factorize::objective::Pair;
use crate::factorize::report::ResumePoint;
use crate::factorize::spec::FitPlan;
use crate::kernels::Side;
use crate::matrix::Dense;

/// The best factors so far. A method's own memory, such as its momentum, begins afresh from them.
#[derive(Clone)]
pub struct Checkpoint {
    pub w: Dense,
    pub h: Dense,
    pub resume_point: ResumePoint,
}

/// Makes a start for another fit from these factors. It is a checkpoint and not a given start,
/// because a given start would fix the order of the components.
pub fn warm_start(mut product: Product, plan: &FitPlan) -> Checkpoint {
    if plan.solver().locks_zeros() {
        product.0 = Pair::from_fn(|side| lifted(&product.0[side]));
    }
    Checkpoint {
        w: product.factor(Side::W),
        h: product.factor(Side::H),
        resume_point: Default::default(),
    }
}

/// Raises each entry to at least a hundredth of what the sums of its line and of its component
/// suggest, for a solver that could never move a zero.
fn lifted(x: &Array2<f64>) -> Array2<f64> {
    let (lines, components, total) = (x.sum_axis(Axis(1)), x.sum_axis(Axis(0)), x.sum());
    Array2::from_shape_fn(x.dim(), |(line, k)| {
        x[[line, k]].max(0.01 * lines[line] * components[k] / total)
    })
}
