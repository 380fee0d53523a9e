//! The small decompositions, which are left to LAPACK.

use std::ffi::c_int;
use std::sync::Once;

use ndarray::{Array1, Array2};
use ndarray_linalg::{Eigh, UPLO};

// SAFETY: this is OpenBLAS's declaration, and any count is valid. ndarray-linalg does not wrap it.
unsafe extern "C" {
    safe fn openblas_set_num_threads(threads: c_int);
}

/// The eigenvalues of a symmetric matrix, ascending, with the eigenvectors as columns.
/// `None` if the matrix is not finite.
pub fn symmetric_eigen(matrix: &Array2<f64>) -> Option<(Array1<f64>, Array2<f64>)> {
    // OpenBLAS's own threads would compete with ours and make results depend on their number.
    static ONE_THREAD: Once = Once::new();
    ONE_THREAD.call_once(|| openblas_set_num_threads(1));
    if !matrix.iter().all(|value| value.is_finite()) {
        return None;
    }
    matrix.eigh(UPLO::Lower).ok()
}
