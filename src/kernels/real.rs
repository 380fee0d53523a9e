//! The two floating-point types, and their SIMD registers behind one set of names.

use std::fmt::Debug;

use bytemuck::Pod;
use num_traits::{Float, NumAssign};
use pulp::Simd;

pub trait Real: Float + NumAssign + Pod + Debug + Send + Sync + Into<f64> {
    type Register<S: Simd>: Pod;

    /// Below this a product of two values is denormal, which processors handle very slowly.
    const TINY: Self;

    fn of(value: f64) -> Self;

    #[inline(always)]
    fn wide(self) -> f64 {
        self.into()
    }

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
    fn total<S: Simd>(simd: S, a: Self::Register<S>) -> Self;
}

macro_rules! real {
    ($float:ty, $tiny:expr, $register:ident, $splat:ident, $add:ident, $sub:ident, $fma:ident,
     $greater:ident, $select:ident, $sum:ident) => {
        impl Real for $float {
            type Register<S: Simd> = S::$register;
            const TINY: Self = $tiny;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $float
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
real!(f32, 1e-18, f32s, splat_f32s, add_f32s, sub_f32s, mul_add_e_f32s, greater_than_f32s, select_f32s, reduce_sum_f32s);
#[rustfmt::skip]
real!(f64, 1e-150, f64s, splat_f64s, add_f64s, sub_f64s, mul_add_e_f64s, greater_than_f64s, select_f64s, reduce_sum_f64s);
