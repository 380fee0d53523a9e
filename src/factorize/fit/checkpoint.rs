//! What a fit needs to go on after an interruption.

use ndarray::{Array2, Axis};

use crate::factorize::noise::Product;
use crate::factorize::objective::Pair;
use crate::factorize::report::ResumePoint;
use crate::factorize::spec::Settings;
use crate::kernels::Side;
use crate::matrix::Dense;

/// The best factors so far. A method's own memory, such as its momentum, begins afresh from them.
#[derive(Clone)]
pub struct Checkpoint {
    pub w: Dense,
    pub h: Dense,
    pub resume_point: ResumePoint,
}

/// As a checkpoint, so that the fit is free to put the components in its own order.
pub fn warm_start(mut product: Product, settings: &Settings) -> Checkpoint {
    if settings.solver.locks_zeros() {
        product.0 = Pair::from_fn(|side| lifted(&product.0[side]));
    }
    Checkpoint {
        w: product.factor(Side::W),
        h: product.factor(Side::H),
        resume_point: Default::default(),
    }
}

/// Raises each entry to a hundredth of what its line and its component suggest.
fn lifted(x: &Array2<f64>) -> Array2<f64> {
    let (lines, components, total) = (x.sum_axis(Axis(1)), x.sum_axis(Axis(0)), x.sum());
    Array2::from_shape_fn(x.dim(), |(line, k)| {
        x[[line, k]].max(0.01 * lines[line] * components[k] / total)
    })
}
