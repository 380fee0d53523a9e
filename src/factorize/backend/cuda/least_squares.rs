//! One step of `ehals`, for a group of runs. It is the same step as in `solvers/ehals.rs`, or as in
//! `cpu/weighted.rs` if cells are held out or entries pinned. The difference is that each line, and
//! not each chunk, decides when its sweeps end.

use super::arguments::{Lines, Pose, Sweep, TALLY};
use super::run::Run;
use super::workspace::Workspace;
use crate::factorize::objective::{SIDES, other};
use crate::gpu::Result;
use crate::kernels::Side;

pub fn step(work: &mut Workspace, runs: &mut [Run]) -> Result<()> {
    for side in SIDES {
        let dropped = runs.iter().filter(|run| run.order.drops).map(|run| run.factor(side));
        work.copy(runs[0].view.lines(side), dropped.map(|x| [x.plain, x.ahead]))?;
    }
    runs.iter_mut().for_each(|run| run.found.sweeps = 0.0);
    let problem = runs[0].problem;
    for side in [Side::H, Side::W].into_iter().filter(|&side| problem.is_free(side)) {
        solve(work, runs, side)?;
    }
    Ok(())
}

/// Forms this side's Q and C from the other factor, sweeps as each run's order says, and records
/// the measures.
fn solve(work: &mut Workspace, runs: &mut [Run], side: Side) -> Result<()> {
    let (view, r) = (&runs[0].view, work.launcher.padded);
    let (held, lines) =
        (view.held.as_ref().map_or(Lines::default(), |held| held.lines(side)), view.lines(side));
    let (gram, qs) = (work.gram(runs, other(side))?, work.qs(runs.len(), 1 + held.lines)?);
    let poses = runs.iter().enumerate().map(|(at, run)| Pose {
        gram: gram.of(at),
        held,
        other: run.factor(other(side)).ahead,
        q: qs.of(at),
    });
    work.launcher.launch((1 + held.lines) * r * r / 4, poses)?;

    let ((cs, stride), terms) = (work.products(runs, side)?, work.terms(runs, side, false)?);
    let tallies = work.tallies(runs.len(), lines, TALLY)?;
    let sweeps = runs.iter().enumerate().map(|(at, run)| {
        let is_weighted = held.lines > 0 || SIDES.iter().any(|&side| run.factor(side).free != 0);
        Sweep {
            x: run.factor(side),
            terms: terms.of(at),
            q: qs.of(at),
            has_own_q: usize::from(held.lines > 0),
            c: cs[at],
            stride,
            scale: run.scale,
            tallies: tallies.of(at),
            // H's gradient is measured before its sweeps. Measuring it at the end of the iteration,
            // after W has changed, would cost another product with V.
            measures_first: usize::from(side == Side::H && run.problem.fixed.is_none()),
            most_sweeps: run.order.most_sweeps,
            settled: run.order.settled,
            beta: run.order.beta.unwrap_or(0.0),
            clips: usize::from(side == Side::H || is_weighted),
        }
    });
    work.launcher.launch(lines, sweeps)?;

    let (sums, moments) = (work.add_up(runs.len(), tallies, TALLY)?, work.moments(runs, side)?);
    let fetched = work.fetch()?;
    fetched.note_moments(moments, runs, side);
    for (at, Run { found, .. }) in runs.iter_mut().enumerate() {
        let &[gradient, fitted, size, sweeps] = fetched.of(sums, at) else {
            unreachable!("a tally")
        };
        (found.gradient_norm[side], found.c_norm) = (gradient.sqrt(), size.sqrt());
        (found.varying_loss, found.sweeps) = (fitted, found.sweeps + sweeps / lines as f64);
    }
    Ok(())
}
