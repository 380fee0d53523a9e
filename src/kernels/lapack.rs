//! The small decompositions, which are left to LAPACK.

use std::ffi::c_int;
use std::sync::Once;

use ndarray::{Array1, Array2};
use ndarray_linalg::{EigValsh, Eigh, SVD, UPLO};

// SAFETY: this is OpenBLAS's declaration, and any count is valid. ndarray-linalg does not wrap it.
unsafe extern "C" {
    safe fn openblas_set_num_threads(threads: c_int);
}

/// The eigenvalues of a symmetric matrix, ascending, with the eigenvectors as columns.
/// `None` if the matrix is not finite.
pub fn symmetric_eigen(matrix: &Array2<f64>) -> Option<(Array1<f64>, Array2<f64>)> {
    finite(matrix)?.eigh(UPLO::Lower).ok()
}

/// The eigenvalues alone, which is several times quicker.
pub fn symmetric_eigenvalues(matrix: &Array2<f64>) -> Option<Array1<f64>> {
    finite(matrix)?.eigvalsh(UPLO::Lower).ok()
}

/// The orthogonal matrix that is closest to a square one: the Procrustes solution.
pub fn nearest_rotation(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    let (u, _, vt) = finite(matrix)?.svd(true, true).ok()?;
    Some(u?.dot(&vt?))
}

fn finite(matrix: &Array2<f64>) -> Option<&Array2<f64>> {
    matrix.iter().all(|value| value.is_finite()).then_some(matrix)
}

/// OpenBLAS's own threads would compete with ours and make results depend on their number.
pub(super) fn use_one_thread() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| openblas_set_num_threads(1));
}
