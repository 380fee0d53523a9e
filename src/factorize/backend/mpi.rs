//! The back end for a V that is shared by a group of processes.
//!
//! Each process runs the ordinary model on its own lines and their usages, and all hold the other
//! factor. The kernels add up their sums, so all take the same steps. Only the leader has a driver,
//! to which this looks like one model of whole factors.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::sync::atomic::AtomicBool;

use serde::{Deserialize, Serialize};

use super::cpu;
use super::model::{Model, Result};
use super::need::Need;
use super::setup::Setup;
use crate::factorize::objective::{
    Factors, Measures, Operands, Pair, Problem, SIDES, ScaledObservations, Totals,
};
use crate::factorize::solvers::{Halt, Step};
use crate::factorize::spec::{FitPlan, ModelKind, Solver};
use crate::kernels::{Order, Real, Share, WideMatrix};

/// A step that one process cut short would leave the others behind.
const NO_HALT: Halt = {
    static NEVER: AtomicBool = AtomicBool::new(false);
    Halt { cancel: &NEVER, deadline: None }
};

/// A group deals out a streamed V's blocks, and can stop only between iterations.
pub fn supports(need: Need) -> bool {
    if let Need::Loss(loss) = need {
        return loss.properties().works_in_blocks;
    }
    matches!(
        need,
        Need::Streaming
            | Need::Restarts
            | Need::FixedFactor
            | Need::Rank(_)
            | Need::Model(ModelKind::Nmf)
            | Need::Penalties
            | Need::Method { solver: Solver::Ehals | Solver::Mu | Solver::Bpp, .. }
            | Need::Stop(_)
            | Need::InnerTolerance
            | Need::InnerIterations(..=1000)
            | Need::InnerUpdates(..=10)
    )
}

/// What a follower builds its model from.
#[derive(Serialize, Deserialize)]
pub(super) struct ModelSpec {
    plan: FitPlan,
    problem: Problem,
    totals: Totals,
    pub is_single: bool,
    is_packed: bool,
}

#[derive(Serialize, Deserialize)]
enum Call {
    Step,
    StepKeeping,
    Settle,
    Measure,
    Errors,
    Factors,
    Recall,
    Drop,
}

/// The leader's. A group has one model at a time.
pub(super) struct Distributed<'a, T> {
    share: &'a Share,
    own: Box<dyn Model<T> + 'a>,
    /// Gathered only when they are asked for.
    whole: OnceCell<Factors<T>>,
}

impl<'a, T: Real> Distributed<'a, T> {
    /// `setup` is of the leader's `share`.
    pub fn new(share: &'a Share, setup: Setup<'a, T>, x: Factors<T>) -> Self {
        let Setup { operands, problem, plan, .. } = setup;
        share.group.send_command(&Order::Above(ModelSpec {
            plan: *plan,
            problem,
            totals: operands.scaled.totals(),
            is_single: size_of::<T>() == size_of::<f32>(),
            is_packed: operands.v.is_packed(),
        }));
        let own = share.group.abort_on_unwind(|| {
            cpu::model(
                setup,
                Pair::from_fn(|side| share.scatter(side, plan.rank(), Some(&x[side]))),
            )
        });
        Self { share, own, whole: x.into() }
    }

    fn gathered(&self, call: Call, own: &Factors<T>) -> Factors<T> {
        let mut whole =
            Pair::from_fn(|side| WideMatrix::zeros(own[side].rows(), own[side].all_cols()));
        together(self.share, call, || {
            SIDES
                .into_iter()
                .for_each(|side| self.share.gather(&own[side], Some(&mut whole[side])));
        });
        whole
    }
}

fn together<R>(share: &Share, call: Call, own_part: impl FnOnce() -> R) -> R {
    share.group.send_command(&call);
    share.group.abort_on_unwind(own_part)
}

impl<T: Real> Model<T> for Distributed<'_, T> {
    fn step(&mut self, _: &Halt) -> Result<Step> {
        self.whole.take();
        together(self.share, Call::Step, || self.own.step(&NO_HALT))
    }

    fn settle(&mut self, _: &Halt) {
        self.whole.take();
        together(self.share, Call::Settle, || self.own.settle(&NO_HALT));
    }

    fn measure(&self) -> Measures {
        together(self.share, Call::Measure, || self.own.measure())
    }

    fn errors(&self) -> Measures {
        together(self.share, Call::Errors, || self.own.errors())
    }

    fn factors(&self) -> Result<&Factors<T>> {
        let own = self.own.factors()?;
        Ok(self.whole.get_or_init(|| self.gathered(Call::Factors, own)))
    }

    fn into_factors(mut self: Box<Self>) -> Result<Factors<T>> {
        let own = self.own.factors()?;
        Ok(self.whole.take().unwrap_or_else(|| self.gathered(Call::Factors, own)))
    }

    fn step_keeping(&mut self, _: &Halt, kept: &mut Option<Factors<T>>) -> Result<Step> {
        self.whole.take();
        together(self.share, Call::StepKeeping, || self.own.step_keeping(&NO_HALT, kept))
    }

    fn recall<'x>(&self, kept: Cow<'x, Factors<T>>) -> Result<Cow<'x, Factors<T>>> {
        Ok(Cow::Owned(self.gathered(Call::Recall, &kept)))
    }
}

impl<T> Drop for Distributed<'_, T> {
    fn drop(&mut self) {
        self.share.group.send_command(&Call::Drop);
    }
}

/// A follower's part, for as long as the leader has that model.
pub(super) fn follow_model<T: Real>(share: &Share, spec: ModelSpec) {
    let ModelSpec { ref plan, problem, totals, is_packed, .. } = spec;
    let rank = plan.rank();
    let scaled = ScaledObservations::of_share(share, rank, totals);
    let x = Pair::from_fn(|side| share.scatter(side, rank, None));
    let operands = &Operands::new(&scaled, is_packed);
    let setup = Setup { operands, problem, plan, pinned: Default::default(), prior: None };
    let (mut model, mut kept) = (cpu::model(setup, x), None);
    let send = |x: &Factors<T>| SIDES.into_iter().for_each(|side| share.gather(&x[side], None));
    loop {
        match share.group.next_command() {
            Call::Step => _ = model.step(&NO_HALT),
            Call::StepKeeping => _ = model.step_keeping(&NO_HALT, &mut kept),
            Call::Settle => model.settle(&NO_HALT),
            Call::Measure => _ = model.measure(),
            Call::Errors => _ = model.errors(),
            Call::Factors => send(model.factors().expect("a share's model is on the CPU")),
            Call::Recall => send(kept.as_ref().expect("the leader has kept some")),
            Call::Drop => return,
        }
    }
}
