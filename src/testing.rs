//! What the unit tests share.

use ndarray::Array2;
use proptest::test_runner::{Config, RngSeed};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::kernels::{Real, WideMatrix};
use crate::matrix::{BlockFormat, BlockWriter, Dense, Matrix, Triplets};

/// A configuration that makes property tests quick, and the same on every run.
pub fn seeded() -> Config {
    Config {
        cases: 64,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Entries uniform in [0, 1).
pub fn uniform(rows: usize, cols: usize, seed: u64) -> Array2<f64> {
    let mut rng = Pcg64Mcg::seed_from_u64(seed);
    Array2::from_shape_simple_fn((rows, cols), || rng.random())
}

/// Standard normal entries, by Box and Muller.
pub fn normal(rows: usize, cols: usize, seed: u64) -> Array2<f64> {
    let radius = uniform(rows, cols, seed).mapv(|u| (-2.0 * (1.0 - u).ln()).sqrt());
    radius * uniform(rows, cols, !seed).mapv(|u| (std::f64::consts::TAU * u).cos())
}

/// Entries from the gamma distribution of shape ½: many near zero, and a few large.
pub fn skewed(rows: usize, cols: usize, seed: u64) -> Array2<f64> {
    normal(rows, cols, seed).mapv(|z| 0.5 * z * z)
}

pub fn dense(array: &Array2<f64>) -> Dense {
    Dense::from_fn(array.nrows(), array.ncols(), |i, j| array[[i, j]])
}

pub fn sparse(array: &Array2<f64>) -> Matrix {
    let mut triplets = Triplets::default();
    array.indexed_iter().for_each(|((i, j), &value)| triplets.push(i, j, value));
    Matrix::Sparse(triplets.into_sparse(array.nrows(), array.ncols()))
}

/// A copy of the matrix on the disk, in blocks of rows if `by_rows` and otherwise of columns.
pub fn streamed(matrix: &Matrix, by_rows: bool) -> Matrix {
    let lines = if by_rows { matrix.clone() } else { matrix.transposed() };
    let form = BlockFormat { width: lines.shape().1, is_sparse: lines.is_sparse() };
    let mut writer = BlockWriter::new(&std::env::temp_dir(), form).unwrap();
    writer.push(&lines.into_block()).unwrap();
    let blocks = writer.finish().unwrap();
    Matrix::Streamed(if by_rows { blocks } else { blocks.transposed() })
}

pub fn array(dense: &Dense) -> Array2<f64> {
    Array2::from_shape_fn((dense.rows, dense.cols), |(i, j)| dense.get(i, j))
}

pub fn to_array<T: Real>(matrix: &WideMatrix<T>) -> Array2<f64> {
    Array2::from_shape_fn((matrix.rows(), matrix.cols()), |(i, j)| matrix.get(i, j))
}

pub fn norm(array: &Array2<f64>) -> f64 {
    array.iter().map(|value| value * value).sum::<f64>().sqrt()
}

/// Asserts that `found` is within `tolerance` of `expected`, relative to the latter's norm.
#[track_caller]
pub fn assert_close(found: &Array2<f64>, expected: &Array2<f64>, tolerance: f64) {
    let (distance, size) = (norm(&(found - expected)), norm(expected));
    assert!(distance <= tolerance * size, "{distance:e} away from a matrix of norm {size:e}");
}
