//! The choice of instruction set, made at run time.

use std::cell::Cell;
use std::marker::PhantomData;

use pulp::{Arch, Simd, WithSimd};

use super::real::Real;

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub struct Instructions(pub(super) Arch);

thread_local! {
    static CURRENT: Cell<Option<Instructions>> = const { Cell::new(None) };
}

impl Instructions {
    /// The instruction set of the job that this thread works for, or the best one outside a job.
    #[inline]
    pub(super) fn current() -> Self {
        CURRENT.get().unwrap_or_else(Self::best)
    }

    pub(super) fn set_current(instructions: Option<Self>) {
        CURRENT.set(instructions);
    }

    pub fn best() -> Self {
        Self(Arch::new())
    }

    /// Every instruction set the kernels can use here, plainest first.
    #[cfg(test)]
    pub fn available() -> Vec<Self> {
        let mut all = vec![Self(Arch::Scalar)];
        #[cfg(target_arch = "x86_64")]
        all.extend(pulp::x86::V3::try_new().map(|simd| Self(Arch::V3(simd))));
        all.push(Self::best());
        all.dedup_by_key(|instructions| instructions.name());
        all
    }

    /// The instruction set that suits a factor's column of this many `bytes`. If the column fills
    /// one or three AVX2 registers, AVX-512 would leave half a register empty, and AVX2 is quicker.
    /// From five on, the larger number of AVX2 instructions costs more than the padding.
    #[inline]
    pub(super) fn fitting(self, bytes: usize) -> Self {
        match (self.0, bytes.div_ceil(32)) {
            #[cfg(target_arch = "x86_64")]
            (Arch::V4(avx512), 1 | 3) => Self(Arch::V3(*avx512)),
            _ => self,
        }
    }

    /// How many numbers of this type fill a register.
    pub(super) fn lanes<T: Real>(self) -> usize {
        struct Lanes<T>(PhantomData<T>);
        impl<T: Real> WithSimd for Lanes<T> {
            type Output = usize;
            fn with_simd<S: Simd>(self, _: S) -> usize {
                size_of::<T::Register<S>>() / size_of::<T>()
            }
        }
        self.0.dispatch(Lanes::<T>(PhantomData))
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Arch::Scalar => "scalar",
            #[cfg(target_arch = "x86_64")]
            Arch::V3(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Arch::V4(_) => "avx512",
            #[cfg(target_arch = "aarch64")]
            Arch::Neon(_) => "neon",
            _ => "other",
        }
    }
}

/// Runs `op` with the instruction set of the current job.
#[inline(always)]
pub(super) fn dispatch<Op: WithSimd>(op: Op) -> Op::Output {
    Instructions::current().0.dispatch(op)
}

/// Calls a closure that is compiled once for each instruction set.
macro_rules! vectorized {
    ($f:expr $(,)?) => {
        $crate::kernels::simd::call(
            #[inline(always)]
            $f,
        )
    };
}
pub(super) use vectorized;

#[inline(always)]
pub(super) fn call<R>(f: impl FnOnce() -> R) -> R {
    struct Call<F>(F);
    impl<R, F: FnOnce() -> R> WithSimd for Call<F> {
        type Output = R;
        #[inline(always)]
        fn with_simd<S: Simd>(self, _: S) -> R {
            self.0()
        }
    }
    dispatch(Call(f))
}

/// Asks for the cache line at `address` ahead of its use. Any address is allowed.
#[inline(always)]
pub(super) fn prefetch(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults and reads nothing. No safe API offers one.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
