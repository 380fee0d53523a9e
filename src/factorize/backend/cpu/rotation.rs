//! Rotates the components of symmetric NMF away from the bounds that hold them back.
//!
//! W·Wᵀ is the same for any rotation of W. But a step holds one of the two Ws, so a rotation seems
//! to it to raise the loss, especially if the components differ in size. So the best W without a
//! sign constraint is rotated as far into the nonnegative orthant as it will go (Huang,
//! Sidiropoulos and Swami 2014).

use ndarray::{Array2, Axis};

use crate::kernels::{Real, WideMatrix, nearest_rotation};

const ROUNDS: usize = 60;

/// The rotation R for which R·`z` is least negative. `None` if `z` is not finite.
pub fn towards_nonnegative<T: Real>(z: &WideMatrix<T>) -> Option<Array2<f64>> {
    let mut z = Array2::from_shape_fn((z.rows(), z.cols()), |(k, i)| z.get(k, i));
    // Each row of W is scaled to length 1, since a small row's signs matter as much as a large
    // one's.
    for mut column in z.axis_iter_mut(Axis(1)) {
        column /= column.dot(&column).sqrt().max(f64::MIN_POSITIVE);
    }
    let [mut rotation, mut previous] = [(); 2].map(|()| Array2::eye(z.nrows()));
    for round in 0..ROUNDS {
        let beyond: Array2<f64> =
            &rotation + (&rotation - &previous) * (round as f64 / (round + 3) as f64);
        let next = nearest_rotation(&beyond.dot(&z).mapv(|x| x.max(0.0)).dot(&z.t()))?;
        previous = std::mem::replace(&mut rotation, next);
    }
    Some(rotation)
}
