//! The back end for a V that is distributed over an MPI group.
//!
//! Each process runs the ordinary model on its own lines of V and their usages, and all hold the
//! whole of the other factor. The kernels add their sums up over the group, so all processes take
//! the same steps. Only the leader runs the loop of the fit, to which the group looks like one
//! model with whole factors.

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

/// The processes' models are never halted within a step, since one that stopped early would leave
/// the others waiting for it.
const NO_HALT: Halt = {
    static NEVER: AtomicBool = AtomicBool::new(false);
    Halt { cancel: &NEVER, deadline: None }
};

/// A group divides V by its blocks, so it supports no more than streaming does. It can stop only
/// between iterations, so the inner iterations are limited too.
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
    /// Whether the model works in `f32`.
    pub is_single: bool,
    is_packed: bool,
}

/// The calls on the leader's model, which each follower repeats on its own.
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

/// The model that the leader's fit sees. It has the followers repeat each call on their shares. A
/// group can have only one such model at a time.
pub(super) struct Distributed<'a, T> {
    share: &'a Share,
    /// The ordinary model of the leader's own share.
    own: Box<dyn Model<T> + 'a>,
    /// The whole factors. They are gathered from the processes only when they are asked for.
    whole: OnceCell<Factors<T>>,
}

impl<'a, T: Real> Distributed<'a, T> {
    /// Has every process build its model, and scatters `x` among them. The operands in `setup` must
    /// be those of the leader's `share`.
    pub fn new(share: &'a Share, setup: Setup<'a, T>, x: Factors<T>) -> Self {
        let Setup { operands, problem, plan, .. } = setup;
        share.group.send_command(&Order::Model(ModelSpec {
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

/// Sends the `call` to the followers, and does the leader's own part of it.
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

    fn kept_factors<'x>(&self, kept: Cow<'x, Factors<T>>) -> Result<Cow<'x, Factors<T>>> {
        Ok(Cow::Owned(self.gathered(Call::Recall, &kept)))
    }
}

impl<T> Drop for Distributed<'_, T> {
    fn drop(&mut self) {
        self.share.group.send_command(&Call::Drop);
    }
}

/// Builds a follower's model, and repeats the leader's calls on it until the leader drops its own.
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
