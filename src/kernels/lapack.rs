//! The small decompositions, which are left to LAPACK.

use std::ffi::{c_char, c_int};
use std::sync::Once;

use ndarray::{Array1, Array2};
use ndarray_linalg::{EigValsh, SVD, UPLO};

// SAFETY: these match OpenBLAS's own declarations, and any count of threads is valid. They are
// declared here because ndarray-linalg wraps neither function.
unsafe extern "C" {
    safe fn openblas_set_num_threads(threads: c_int);
    /// Fortran takes the lengths of the two strings last.
    fn dsyevd_(
        job: &c_char,
        triangle: &c_char,
        size: &c_int,
        matrix: *mut f64,
        stride: &c_int,
        values: *mut f64,
        work: *mut f64,
        work_len: &c_int,
        places: *mut c_int,
        places_len: &c_int,
        failure: &mut c_int,
        job_len: usize,
        triangle_len: usize,
    );
}

/// The eigenvalues of a symmetric matrix, ascending, with the eigenvectors as columns.
/// `None` if the matrix is not finite.
pub fn symmetric_eigen(matrix: &Array2<f64>) -> Option<(Array1<f64>, Array2<f64>)> {
    let (n, mut failure) = (matrix.nrows(), 0);
    assert!(n > 0 && matrix.is_square());
    // `dsyevd` uses divide and conquer, which is several times quicker than the QR iteration that
    // ndarray-linalg calls.
    let (mut vectors, mut values) = (Vec::from_iter(finite(matrix)?.iter().copied()), vec![0.0; n]);
    let (mut work, mut places) = (vec![0.0; 1 + 6 * n + 2 * n * n], vec![0; 3 + 5 * n]);
    let [size, work_len, places_len] =
        [n, work.len(), places.len()].map(|len| c_int::try_from(len).ok());
    // SAFETY: each array has the length that LAPACK documents for this size.
    unsafe {
        dsyevd_(
            &(b'V' as c_char),
            &(b'U' as c_char),
            &size?,
            vectors.as_mut_ptr(),
            &size?,
            values.as_mut_ptr(),
            work.as_mut_ptr(),
            &work_len?,
            places.as_mut_ptr(),
            &places_len?,
            &mut failure,
            1,
            1,
        );
    }
    let vectors = Array2::from_shape_vec((n, n), vectors).ok()?.reversed_axes();
    (failure == 0).then(|| (values.into(), vectors))
}

/// Like [`symmetric_eigen`] without the eigenvectors, which is several times quicker.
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
