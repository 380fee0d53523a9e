//! Transposition of small blocks, for moving between panels and row-major order.

use super::real::Real;

/// Writes the transpose of the `rows`×`cols` block at the start of `from` to the start of `to`.
/// Each slice comes with the distance between its rows.
#[inline(never)]
pub(super) fn transpose<T: Real>(
    (from, from_stride): (&[T], usize),
    (to, to_stride): (&mut [T], usize),
    rows: usize,
    cols: usize,
) {
    assert!(from.len() >= (rows - 1) * from_stride + cols);
    assert!(to.len() >= (cols - 1) * to_stride + rows);
    #[cfg(target_arch = "x86_64")]
    if rows.min(cols) >= avx::side::<T>()
        && !matches!(super::simd::Instructions::current().0, pulp::Arch::Scalar)
    {
        // SAFETY: every x86 instruction set above scalar includes AVX, and both blocks were just
        // checked to lie within their slices.
        unsafe {
            avx::transpose((from.as_ptr(), from_stride), (to.as_mut_ptr(), to_stride), rows, cols);
        }
        return;
    }
    for row in 0..rows {
        for (col, &value) in from[row * from_stride..][..cols].iter().enumerate() {
            to[col * to_stride + row] = value;
        }
    }
}

/// Transposition with AVX intrinsics. pulp's portable SIMD has no shuffles across registers, and
/// scalar moves are five times slower.
#[cfg(target_arch = "x86_64")]
mod avx {
    use std::arch::x86_64::*;

    /// The side of the squares that are transposed at once: the count of numbers in a register.
    pub const fn side<T>() -> usize {
        size_of::<__m256>() / size_of::<T>()
    }

    /// # Safety
    /// Both blocks must be in bounds and at least `side::<T>()` each way. `T` is `f32` or `f64`.
    #[target_feature(enable = "avx")]
    pub unsafe fn transpose<T>(
        (from, from_stride): (*const T, usize),
        (to, to_stride): (*mut T, usize),
        rows: usize,
        cols: usize,
    ) {
        let side = side::<T>();
        // If a dimension is not a multiple of `side`, its last square overlaps the one before.
        for row in (0..rows.div_ceil(side)).map(|square| (square * side).min(rows - side)) {
            for col in (0..cols.div_ceil(side)).map(|square| (square * side).min(cols - side)) {
                // SAFETY: the square at (row, col) lies within both blocks.
                unsafe {
                    let from = from.add(row * from_stride + col);
                    let to = to.add(col * to_stride + row);
                    if side == 8 {
                        square_f32(from.cast(), from_stride, to.cast(), to_stride);
                    } else {
                        square_f64(from.cast(), from_stride, to.cast(), to_stride);
                    }
                }
            }
        }
    }

    #[inline]
    #[target_feature(enable = "avx")]
    unsafe fn square_f32(from: *const f32, from_stride: usize, to: *mut f32, to_stride: usize) {
        for col in [0, 4] {
            // SAFETY: the caller vouches for 8×8 numbers at both pointers.
            unsafe {
                let pair = |row: usize| {
                    let low = from.add(row * from_stride + col);
                    _mm256_loadu2_m128(low.add(4 * from_stride), low)
                };
                let (a, b, c, d) = (pair(0), pair(1), pair(2), pair(3));
                let (ab_low, ab_high) = (_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b));
                let (cd_low, cd_high) = (_mm256_unpacklo_ps(c, d), _mm256_unpackhi_ps(c, d));
                let out = |row: usize| to.add((col + row) * to_stride);
                _mm256_storeu_ps(out(0), _mm256_shuffle_ps::<0x44>(ab_low, cd_low));
                _mm256_storeu_ps(out(1), _mm256_shuffle_ps::<0xEE>(ab_low, cd_low));
                _mm256_storeu_ps(out(2), _mm256_shuffle_ps::<0x44>(ab_high, cd_high));
                _mm256_storeu_ps(out(3), _mm256_shuffle_ps::<0xEE>(ab_high, cd_high));
            }
        }
    }

    #[inline]
    #[target_feature(enable = "avx")]
    unsafe fn square_f64(from: *const f64, from_stride: usize, to: *mut f64, to_stride: usize) {
        for col in [0, 2] {
            // SAFETY: the caller vouches for 4×4 numbers at both pointers.
            unsafe {
                let pair = |row: usize| {
                    let low = from.add(row * from_stride + col);
                    _mm256_loadu2_m128d(low.add(2 * from_stride), low)
                };
                let (a, b) = (pair(0), pair(1));
                _mm256_storeu_pd(to.add(col * to_stride), _mm256_unpacklo_pd(a, b));
                _mm256_storeu_pd(to.add((col + 1) * to_stride), _mm256_unpackhi_pd(a, b));
            }
        }
    }
}
