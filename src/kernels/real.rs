//! The two floating-point types, and their SIMD registers behind one set of names.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};
use std::fmt::Debug;

use bytemuck::Pod;
use num_traits::{Float, NumAssign};
use pulp::Simd;

pub trait Real: Float + NumAssign + Pod + Debug + Send + Sync + Into<f64> {
    type Register<S: Simd>: Pod;

    /// The threshold below which values are flushed to zero. The product of two smaller values
    /// could be denormal, and processors handle those very slowly.
    const TINY: Self;

    /// Converts from `f64`, rounding if necessary.
    fn of(value: f64) -> Self;

    /// Converts to `f64`.
    #[inline(always)]
    fn wide(self) -> f64 {
        self.into()
    }

    /// The natural logarithm of a normal number, without branches or calls, so that it vectorises.
    fn logarithm(self) -> Self;
    /// e to this power, also without branches or calls. The power is clamped so that the result is
    /// a normal number.
    fn exponential(self) -> Self;

    fn splat<S: Simd>(simd: S, value: Self) -> Self::Register<S>;
    fn plus<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;
    fn minus<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;
    /// `a·b + c`.
    fn fma<S: Simd>(
        simd: S,
        a: Self::Register<S>,
        b: Self::Register<S>,
        c: Self::Register<S>,
    ) -> Self::Register<S>;
    /// `a` where it exceeds [`Self::TINY`], else zero.
    fn positive<S: Simd>(simd: S, a: Self::Register<S>) -> Self::Register<S>;
    /// The sum of a register's lanes.
    fn total<S: Simd>(simd: S, a: Self::Register<S>) -> Self;
}

macro_rules! real {
    ($float:ty, $bits:ty, $tiny:expr, $register:ident, $splat:ident, $add:ident, $sub:ident, $fma:ident,
     $greater:ident, $select:ident, $sum:ident) => {
        impl Real for $float {
            type Register<S: Simd> = S::$register;
            const TINY: Self = $tiny;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $float
            }

            #[inline(always)]
            fn logarithm(self) -> Self {
                const FRACTION: u32 = <$float>::MANTISSA_DIGITS - 1;
                let bits = |value: f64| Self::of(value).to_bits();
                // self = m·2ᵉ with m in [√½, √2), and ln m = 2·artanh((m − 1)/(m + 1)).
                let moved = self.to_bits().wrapping_add(bits(1.0) - bits(FRAC_1_SQRT_2));
                let m = Self::from_bits((moved & ((1 << FRACTION) - 1)) + bits(FRAC_1_SQRT_2));
                // Converts the exponent to a float without a cast. The last bit of `counter` is
                // worth 1, so putting an integer in its low bits adds that integer to it.
                let counter = ((1 as $bits) << FRACTION) as $float;
                let biased = Self::from_bits(counter.to_bits() | moved >> FRACTION) - counter;
                let s = (m - 1.0) / (m + 1.0);
                let mut series = 0.0;
                for term in (0..FRACTION / 5 + 1).rev() {
                    series = series * (s * s) + 2.0 / (2 * term + 1) as $float;
                }
                (biased - (<$float>::MAX_EXP - 1) as $float) * Self::of(LN_2) + s * series
            }
            #[inline(always)]
            fn exponential(self) -> Self {
                const FRACTION: u32 = <$float>::MANTISSA_DIGITS - 1;
                let most = (<$float>::MAX_EXP - 3) as $float * Self::of(LN_2);
                let power = if self > most {
                    most
                } else if self < -most {
                    -most
                } else {
                    self
                };
                // Split power = n·ln 2 + r. Adding `counter` rounds to the integer n, and leaves n
                // in the low bits of the sum.
                let counter = ((3 as $bits) << (FRACTION - 1)) as $float;
                let counted = power * Self::of(LOG2_E) + counter;
                let r = power - (counted - counter) * Self::of(LN_2);
                let mut series = 1.0;
                for term in (1..FRACTION / 5 + 4).rev() {
                    series = series * r * (1.0 / term as $float) + 1.0;
                }
                Self::from_bits(series.to_bits().wrapping_add(counted.to_bits() << FRACTION))
            }
            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$register {
                simd.$splat(value)
            }
            #[inline(always)]
            fn plus<S: Simd>(simd: S, a: S::$register, b: S::$register) -> S::$register {
                simd.$add(a, b)
            }
            #[inline(always)]
            fn minus<S: Simd>(simd: S, a: S::$register, b: S::$register) -> S::$register {
                simd.$sub(a, b)
            }
            #[inline(always)]
            fn fma<S: Simd>(
                simd: S,
                a: S::$register,
                b: S::$register,
                c: S::$register,
            ) -> S::$register {
                simd.$fma(a, b, c)
            }
            #[inline(always)]
            fn positive<S: Simd>(simd: S, a: S::$register) -> S::$register {
                simd.$select(simd.$greater(a, simd.$splat(Self::TINY)), a, simd.$splat(0.0))
            }
            #[inline(always)]
            fn total<S: Simd>(simd: S, a: S::$register) -> Self {
                simd.$sum(a)
            }
        }
    };
}

#[rustfmt::skip]
real!(f32, u32, 1e-18, f32s, splat_f32s, add_f32s, sub_f32s, mul_add_e_f32s, greater_than_f32s, select_f32s, reduce_sum_f32s);
#[rustfmt::skip]
real!(f64, u64, 1e-150, f64s, splat_f64s, add_f64s, sub_f64s, mul_add_e_f64s, greater_than_f64s, select_f64s, reduce_sum_f64s);
