//! A fit begins in `f32` where that is faster, and goes on in `f64` once it needs the digits.

use std::cell::OnceCell;

use super::placement::Placement;
use super::starting::Start;
use crate::factorize::backend::cuda::GpuFit;
use crate::factorize::objective::{Factors, Objective, Operands, SIDES, ScaledObservations};
use crate::factorize::spec::{ModelKind, Precision};
use crate::kernels::{Real, WideMatrix};

/// If a product takes fewer multiply-adds than this, `f32` saves too little time to be worth using.
const WORTH_F32: usize = 500_000;

/// `F32` or `F64`: the precision in which an attempt from this `start` begins.
pub fn first_precision(objective: &Objective, placement: Placement, start: &Start) -> Precision {
    match objective.plan.precision() {
        Precision::Auto if suits_f32(objective, placement, start) => Precision::F32,
        Precision::Auto => Precision::F64,
        asked => asked,
    }
}

fn suits_f32(objective: &Objective, placement: Placement, start: &Start) -> bool {
    let &Objective { scaled, plan, problem, .. } = objective;
    let is_near_one = |x: &WideMatrix<f64>| (1e-3..1e3).contains(&x.max_abs());
    let start_fits = SIDES.into_iter().all(|side| match start {
        Start::Given(known) => known[side].as_ref().is_none_or(is_near_one),
        Start::Resumed(x) => is_near_one(&x[side]),
        Start::Retry => true,
    });
    // A divergence's division and logarithm for each cell cost more than its products do.
    let (method_fits, cost_of_cell) = match scaled.loss.is_least_squares() {
        true => (plan.solver().tolerates_f32(), 1),
        false => (!scaled.loss.properties().needs_f64 && scaled.loss.alpha() < 1e15, 10),
    };
    // Weights other than zero and one may span more powers of ten than `f32` can add up.
    let weights_fit =
        scaled.weighted_v.is_none() || placement.gpu.is_some_and(GpuFit::weights_suit_f32);
    method_fits
        && start_fits
        && weights_fit
        && plan.model() == ModelKind::Nmf
        && problem.learns_every_part()
        && scaled.v.matrix.count() * plan.rank() * cost_of_cell >= WORTH_F32
}

/// Factors in whichever precision the fit has at present.
pub enum AnyFactors {
    F32(Factors<f32>),
    F64(Factors<f64>),
}

/// Evaluates `$body` with `$x` bound to the factors in their own precision.
macro_rules! in_own_precision {
    ($x:ident => $body:expr) => {
        match $x {
            AnyFactors::F32($x) => $body,
            AnyFactors::F64($x) => $body,
        }
    };
}
pub(super) use in_own_precision;

/// `f32` or `f64`, for code that is generic over the two.
pub trait Arithmetic: Real {
    const PRECISION: Precision;

    fn any(x: Factors<Self>) -> AnyFactors;
    fn widened(x: Factors<Self>) -> Factors<f64>;
    /// Returns V packed for many products in this precision, and packs it on the first call.
    fn packed<'c, 'a>(cache: &'c OperandCache<'a>) -> &'c Operands<'a, Self>;
}

impl Arithmetic for f32 {
    const PRECISION: Precision = Precision::F32;

    fn any(x: Factors<Self>) -> AnyFactors {
        AnyFactors::F32(x)
    }

    fn widened(x: Factors<Self>) -> Factors<f64> {
        x.cast()
    }

    fn packed<'c, 'a>(cache: &'c OperandCache<'a>) -> &'c Operands<'a, Self> {
        cache.single.get_or_init(|| Operands::new(cache.scaled, true))
    }
}

impl Arithmetic for f64 {
    const PRECISION: Precision = Precision::F64;

    fn any(x: Factors<Self>) -> AnyFactors {
        AnyFactors::F64(x)
    }

    fn widened(x: Factors<Self>) -> Factors<f64> {
        x
    }

    fn packed<'c, 'a>(cache: &'c OperandCache<'a>) -> &'c Operands<'a, Self> {
        cache.double.get_or_init(|| Operands::new(cache.scaled, true))
    }
}

/// V in the forms that an attempt has needed so far. Each is made when it is first asked for.
pub struct OperandCache<'a> {
    scaled: &'a ScaledObservations<'a>,
    single: OnceCell<Operands<'a, f32>>,
    double: OnceCell<Operands<'a, f64>>,
    unpacked: OnceCell<Operands<'a, f64>>,
}

impl<'a> OperandCache<'a> {
    pub fn new(scaled: &'a ScaledObservations<'a>) -> Self {
        Self { scaled, single: OnceCell::new(), double: OnceCell::new(), unpacked: OnceCell::new() }
    }

    /// Returns V for a few products in `f64`. They are not worth packing V for, so the packed form
    /// is used only if it exists already.
    pub fn for_few_products(&self) -> &Operands<'a, f64> {
        (self.double.get())
            .unwrap_or_else(|| self.unpacked.get_or_init(|| Operands::new(self.scaled, false)))
    }

    /// Frees all but V packed in `f64`. The other forms are seldom needed a second time.
    pub fn trim(&mut self) {
        (self.single, self.unpacked) = Default::default();
    }
}
