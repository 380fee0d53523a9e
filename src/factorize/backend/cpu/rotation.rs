//! FusedPass the components of symmetric NMF away from the bounds that hold them back.
//!
//! W·Wᵀ is the same for any rotation of W, but a step that holds one W still sees a rotation as
//! costly, the more so the more the components differ in size. So the best W of any sign is rotated
//! as far as it goes into the nonnegative orthant, as by Huang, Sidiropoulos and Swami 2014.

use ndarray::{Array2, Axis};

use crate::kernels::{Real, WideMatrix, nearest_rotation};

const ROUNDS: usize = 60;

/// The R for which R·`z` is least negative. `None` if `z` is not finite.
pub fn towards_nonnegative<T: Real>(z: &WideMatrix<T>) -> Option<Array2<f64>> {
    let mut z = Array2::from_shape_fn((z.rows(), z.cols()), |(k, i)| z.get(k, i));
    // A small row's signs matter as much as a large one's.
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
