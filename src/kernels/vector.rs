//! A vector of 32 numbers with elementwise arithmetic. It holds one row of a panel.
//!
//! The loops here have a fixed length and are always inlined, so the compiler turns them into
//! whatever SIMD the calling kernel was dispatched to.

use std::hint::black_box;
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};
use std::sync::atomic::{Ordering, compiler_fence};

use bytemuck::{Pod, Zeroable};
use pulp::Simd;

use super::real::Real;

/// The number of columns in a panel.
pub(super) const LANES: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(C, align(64))]
pub struct Vector<T>(pub(super) [T; LANES]);

// SAFETY: a vector is an array of floats, for which all zeros is a valid value. The derive cannot
// show this for a generic type, and the kernels need to view vectors as registers.
unsafe impl<T: Real> Zeroable for Vector<T> {}
// SAFETY: 32 floats fill a multiple of the 64-byte alignment, so there is no padding.
unsafe impl<T: Real> Pod for Vector<T> {}

impl<T: Real> Vector<T> {
    #[inline(always)]
    pub fn splat(value: T) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    pub fn zero() -> Self {
        Self::splat(T::zero())
    }

    /// The entry in this `column`, counted from the first column of the chunk.
    #[inline(always)]
    pub fn get(&self, column: usize) -> T {
        self.0[column]
    }

    #[inline(always)]
    pub fn set(&mut self, column: usize, value: f64) {
        self.0[column] = T::of(value);
    }

    #[inline(always)]
    pub fn map<U: Real>(self, f: impl Fn(T) -> U) -> Vector<U> {
        let mut out = Vector::zero();
        for lane in 0..LANES {
            out.0[lane] = f(self.0[lane]);
        }
        end_of_vector();
        out
    }

    /// Combines this vector with `other`, entry by entry.
    #[inline(always)]
    pub fn with(mut self, other: Self, f: impl Fn(T, T) -> T) -> Self {
        for lane in 0..LANES {
            self.0[lane] = f(self.0[lane], other.0[lane]);
        }
        end_of_vector();
        self
    }

    /// The projection onto the nonnegative numbers, P[·] in the papers. Values below [`Real::TINY`]
    /// become zero too.
    #[inline(always)]
    pub fn positive(self) -> Self {
        self.map(|value| if value < T::TINY { T::zero() } else { value })
    }

    /// Takes this vector as a gradient and returns the projected gradient at `x`: zero wherever a
    /// descent would take `x` below zero (Han, equation 3.4).
    #[inline(always)]
    pub fn projected_at(self, x: Self) -> Self {
        x.if_positive(self, self.map(|g| if g > T::zero() { T::zero() } else { g }))
    }

    /// `then` where this is positive, and `otherwise` elsewhere.
    #[inline(always)]
    pub fn if_positive(self, then: Self, mut otherwise: Self) -> Self {
        for lane in 0..LANES {
            otherwise.0[lane] =
                if self.0[lane] > T::zero() { then.0[lane] } else { otherwise.0[lane] };
        }
        otherwise
    }

    /// One where the magnitude exceeds `threshold`, and zero elsewhere.
    #[inline(always)]
    pub fn above(self, threshold: T) -> Self {
        self.map(|value| if value.abs() > threshold { T::one() } else { T::zero() })
    }

    #[inline(always)]
    pub fn clamp(self, low: f64, high: f64) -> Self {
        let (low, high) = (T::of(low), T::of(high));
        self.map(|value| if value < low { low } else { value })
            .map(|value| if value > high { high } else { value })
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        self.map(T::sqrt)
    }

    #[inline(always)]
    pub fn squared(self) -> Self {
        self * self
    }

    /// The sum of the entries, added in `f64` and in the same order on every instruction set.
    #[inline(always)]
    pub fn sum(self) -> f64 {
        let mut eighths = [0.0; 8];
        for part in self.0.as_chunks::<8>().0 {
            for lane in 0..8 {
                eighths[lane] += part[lane].wide();
            }
        }
        let [a, b, c, d, e, f, g, h] = *black_box(&eighths);
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }

    #[inline(always)]
    pub(super) fn registers<S: Simd>(&self) -> &[T::Register<S>] {
        bytemuck::cast_slice(&self.0)
    }

    #[inline(always)]
    pub(super) fn registers_mut<S: Simd>(&mut self) -> &mut [T::Register<S>] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

/// Emits no instruction, but keeps the compiler from vectorising a caller's loop *across* several
/// vectors. It would do that with gathers, which is ten times slower than working along each
/// vector.
#[inline(always)]
fn end_of_vector() {
    compiler_fence(Ordering::SeqCst);
}

/// The number of registers that one vector fills.
#[inline(always)]
pub(super) const fn registers_per_vector<T: Real, S: Simd>() -> usize {
    size_of::<Vector<T>>() / size_of::<T::Register<S>>()
}

macro_rules! elementwise {
    ($($operator:ident $method:ident),*) => {$(
        impl<T: Real> $operator for Vector<T> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.with(other, T::$method)
            }
        }

        impl<T: Real> $operator<T> for Vector<T> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: T) -> Self {
                self.$method(Self::splat(other))
            }
        }
    )*};
}
elementwise!(Add add, Sub sub, Mul mul, Div div);

impl<T: Real> AddAssign for Vector<T> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
        // Keeps a running sum in memory. If it is left in registers, the compiler splits it into 32
        // scalars.
        black_box(self);
    }
}

impl<T: Real> Neg for Vector<T> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        self.map(T::neg)
    }
}
