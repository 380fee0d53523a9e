//! The leading singular vectors of V by randomized subspace iteration (Halko, Martinsson and
//! Tropp 2011), on the same products as the fit.

use ndarray::Array2;
use rand_pcg::Pcg64Mcg;

use super::random::redraw;
use crate::factorize::objective::{Factors, Pair, other};
use crate::kernels::{Operand, Real, Side, WideMatrix, gram, multiply, symmetric_eigen};
use crate::matrix::Matrix;

/// A product of up to this many multiply-adds costs less than the fixed overhead of a job.
const CHEAP_PRODUCT: usize = 2_000_000;
/// The iteration goes on while the sketch's largest and smallest singular values are within this
/// ratio. If V has only a few entries in each line, its leading singular values are little above
/// the noise, and it takes many products to separate them.
const FLAT: f64 = 1.5;
const MOST_PRODUCTS: usize = 48;

/// V ≈ Σ σ_k u_k v_kᵀ, largest first. Directions lost to rounding have σ = 0 and zero vectors.
pub struct Svd<T> {
    pub values: Vec<f64>,
    /// The u_k and the v_k, as rows.
    pub vectors: Factors<T>,
}

/// The SVD of V, or of V minus the product of the `subtracted` factors. The last few directions are
/// less accurate than the first.
pub fn randomized_svd<T: Real>(
    operand: &Operand<T>,
    subtracted: Option<&Factors<T>>,
    Effort { directions: sketch, products }: Effort,
    rng: &mut Pcg64Mcg,
) -> Svd<T> {
    let width = Pair::from_fn(|side| operand.v.width(side));
    let product = |side: Side, a: &WideMatrix<T>, out: &mut WideMatrix<T>| {
        operand.product(side, a, out);
        if let Some(x) = subtracted {
            subtract_product(x, side, a, out);
        }
    };
    let sketch = sketch.min(width.w).min(width.h);
    // Beginning on the narrow side draws the fewest numbers.
    let mut side = if width.w <= width.h { Side::W } else { Side::H };
    let mut basis = Pair::from_fn(|side| WideMatrix::<T>::zeros(sketch, width[side]));
    let mut image = basis.clone();
    redraw(&mut basis[side], rng, |_, _, uniform| uniform - 0.5);
    for done in 1..MOST_PRODUCTS {
        product(other(side), &basis[side], &mut image[other(side)]);
        side = other(side);
        let (values, rotation) = spectrum(&image[side], sketch);
        multiply(&whitening(&values, &rotation), &image[side], &mut basis[side]);
        let is_flat = values[0] < FLAT * values[sketch - 1]
            && sketch < width.w.min(width.h)
            && subtracted.is_none();
        if done + 1 >= products && !is_flat {
            break;
        }
    }
    let (known, last) = (side, other(side));
    product(last, &basis[known], &mut image[last]);
    let (values, rotation) = spectrum(&image[last], sketch);
    std::mem::swap(&mut basis[last], &mut image[last]);
    drop(image);
    let vectors = Pair::from_fn(|side| {
        let mixing = if side == known {
            WideMatrix::from_array(&rotation)
        } else {
            whitening(&values, &rotation)
        };
        let mut vectors = WideMatrix::zeros(sketch, width[side]);
        multiply(&mixing, &basis[side], &mut vectors);
        vectors
    });
    Svd { values, vectors }
}

/// Turns `out`, the product of `a` with V, into the product of `a` with V − WH for the factors `x`.
fn subtract_product<T: Real>(
    x: &Factors<T>,
    side: Side,
    a: &WideMatrix<T>,
    out: &mut WideMatrix<T>,
) {
    let array =
        |x: &WideMatrix<T>| Array2::from_shape_fn((x.rows(), x.cols()), |(k, at)| x.get(k, at));
    let fitted = array(a).dot(&array(&x[other(side)]).t()).dot(&array(&x[side]));
    out.update(|k, at, value| value - fitted[[k, at]]);
}

/// How many directions to sketch, and how many products to spend.
#[derive(Clone, Copy)]
pub struct Effort {
    directions: usize,
    products: usize,
}

impl Effort {
    /// Each product costs half an iteration of the fit, and a more accurate SVD than this would not
    /// save as much as it costs. More effort is worthwhile if the start `is_fitted` to the SVD.
    pub fn new(v: &Matrix, rank: usize, is_fitted: bool) -> Self {
        let wanted = match v.is_sparse() {
            false if is_fitted => rank + (rank / 2).min(32) + 6,
            false => rank + 6,
            // In sparse data the leading singular values are little above the later ones, so more
            // directions are needed.
            true if is_fitted => (rank + 2).max(32),
            true => rank + 2,
        };
        // A sparse product works on whole cache lines, so filling the last one is free.
        let directions = wanted.next_multiple_of(if v.is_sparse() { 16 } else { 1 });
        let is_cheap = directions * v.count() <= CHEAP_PRODUCT;
        Self {
            directions,
            products: if is_cheap {
                8
            } else if is_fitted {
                6
            } else {
                4
            },
        }
    }
}

/// The `count` largest singular values of `x`, and its left singular vectors as rows.
fn spectrum<T: Real>(x: &WideMatrix<T>, count: usize) -> (Vec<f64>, Array2<f64>) {
    let size = x.rows();
    let Some((squares, vectors)) = symmetric_eigen(&gram(x)) else {
        return (vec![0.0; count], Array2::zeros((count, size)));
    };
    let noise = 4.0 * T::epsilon().wide() * squares[size - 1];
    let kept = |k: usize| squares[size - 1 - k] > noise;
    let values = (0..count).map(|k| if kept(k) { squares[size - 1 - k].sqrt() } else { 0.0 });
    let vector = |(k, i)| if kept(k) { vectors[[i, size - 1 - k]] } else { 0.0 };
    (values.collect(), Array2::from_shape_fn((count, size), vector))
}

/// The matrix that makes orthonormal the rows of a matrix with this spectrum.
fn whitening<T: Real>(values: &[f64], rotation: &Array2<f64>) -> WideMatrix<T> {
    WideMatrix::from_fn(rotation.nrows(), rotation.ncols(), |k, i| {
        if values[k] > 0.0 { rotation[[k, i]] / values[k] } else { 0.0 }
    })
}
