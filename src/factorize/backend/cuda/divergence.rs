//! One step of the multiplicative update under KL, for a group of runs. It is the same step as in
//! `cpu/divergence.rs`.
//!
//! The gradient of the loss is `down` − `up`, where `up` is the product of the ratios V ./ WH with
//! the other factor, and `down` is the product of the weights with it. The update multiplies each
//! entry by `up` / `down`.

use super::arguments::{Lines, Multiply, Ratio, TALLY};
use super::run::Run;
use super::workspace::{Operands, Parts, Workspace};
use crate::factorize::objective::other;
use crate::factorize::solvers::FLOOR;
use crate::gpu::Result;
use crate::kernels::Side;

/// Each thread of an update writes one tally, which is larger than a quad of four entries. So once
/// an update has this many threads, each takes several quads, up to `MOST_QUADS`.
const ENOUGH_THREADS: usize = 4096;
const MOST_QUADS: usize = 8;

pub fn step(work: &mut Workspace, runs: &mut [Run]) -> Result<()> {
    let (sides, steps) = (Vec::from_iter(runs[0].problem.free_sides()), runs[0].order.steps);
    // The first side's gradient is still there from the measurement at the end of the last step.
    if steps {
        update(work, runs, sides[0], true)?;
    }
    for &side in &sides[1..] {
        differentiate(work, runs, side, false)?;
        update(work, runs, side, steps)?;
    }
    measure(work, runs, sides[0])
}

/// Forms `up`, and the part of `down` that differs from line to line. If `with_sums`, returns where
/// the sums that were taken with the ratios will be.
fn differentiate(
    work: &mut Workspace,
    runs: &[Run],
    side: Side,
    with_sums: bool,
) -> Result<Option<Parts>> {
    let (view, r) = (&runs[0].view, work.launcher.padded);
    let v = view.v.lines(side);
    let weights = view.weights.as_ref().map_or(Lines::default(), |weights| weights.lines(side));
    let (partial, sums) = ratios(work, runs, side, (v, weights), with_sums)?;
    if let Some(partial) = partial {
        work.add_segments(v, r, partial, runs.iter().map(|run| run.gradient(side)[0]))?;
    }
    if let Some(cells) = view.weights.as_deref().or(view.held.as_ref()) {
        let operands = runs.iter().map(|run| {
            let a = run.factor(other(side));
            Operands { other: a.ahead, counts: a.counts, to: run.gradient(side)[1] }
        });
        work.gather(cells.lines(side), r, &Vec::from_iter(operands))?;
    }
    Ok(sums)
}

/// Launches the `ratio` kernel. Returns where each segment's part of `up` is, and where the sums
/// will be if `with_sums`. If `v` is dense and each line is a single segment, there is nothing to
/// add up, so the kernel writes `up` directly and no parts are returned.
fn ratios(
    work: &mut Workspace,
    runs: &[Run],
    side: Side,
    (v, weights): (Lines, Lines),
    with_sums: bool,
) -> Result<(Option<Parts>, Option<Parts>)> {
    let has_parts = v.places != 0 || v.segments > v.lines;
    let partial =
        has_parts.then(|| work.partial(runs.len(), v, work.launcher.padded)).transpose()?;
    let tallies = with_sums.then(|| work.tallies(runs.len(), v.segments, TALLY)).transpose()?;
    let tasks = runs.iter().enumerate().map(|(at, run)| {
        let (x, a) = (run.factor(side), run.factor(other(side)));
        Ratio {
            v,
            weights,
            scale: run.scale,
            weight_scale: run.weight_scale,
            x: x.ahead,
            counts: x.counts,
            other: a.ahead,
            other_counts: a.counts,
            partial: partial.map_or(run.gradient(side)[0], |partial| partial.of(at)),
            tallies: tallies.map_or(0, |tallies| tallies.of(at)),
        }
    });
    work.launcher.launch(v.segments, tasks)?;
    Ok((partial, tallies.map(|tallies| work.add_up(runs.len(), tallies, TALLY)).transpose()?))
}

/// Launches the `multiply` kernel, which measures the gradient that has been formed and, if
/// `updates`, also updates the factor. Returns where the sums of its tallies will be.
fn multiply(work: &mut Workspace, runs: &[Run], side: Side, updates: bool) -> Result<Parts> {
    let view = &runs[0].view;
    let quads = view.lines(side) * work.launcher.padded / 4;
    let threads = quads.div_ceil((quads / ENOUGH_THREADS).clamp(1, MOST_QUADS));
    let terms = work.terms(runs, side, view.weights.is_none())?;
    let tallies = work.tallies(runs.len(), threads, TALLY)?;
    let tasks = runs.iter().enumerate().map(|(at, run)| {
        let [up, down] = run.gradient(side);
        let (down, down_scale) = match (&view.weights, &view.held) {
            (Some(_), _) => (down, run.weight_scale),
            (None, Some(_)) => (down, -1.0),
            (None, None) => (0, 0.0),
        };
        Multiply {
            x: run.factor(side),
            terms: terms.of(at),
            up,
            down,
            down_scale,
            tallies: tallies.of(at),
            threads,
            // An entry at the floor counts as being at its bound. The margin keeps that true after
            // the components have been rescaled.
            zero: 1e5 * FLOOR * run.typical_entry(side),
            updates: usize::from(updates),
            beta: run.order.beta.unwrap_or(-1.0),
        }
    });
    work.launcher.launch(threads, tasks)?;
    work.add_up(runs.len(), tallies, TALLY)
}

/// Updates this side's factor if `updates`, and in any case records its gradient norm and its
/// moments.
fn update(work: &mut Workspace, runs: &mut [Run], side: Side, updates: bool) -> Result<()> {
    let (sums, moments) = (multiply(work, runs, side, updates)?, work.moments(runs, side)?);
    let fetched = work.fetch()?;
    fetched.note_moments(moments, runs, side);
    for (at, run) in runs.iter_mut().enumerate() {
        run.found.gradient_norm[side] = fetched.of(sums, at)[0].sqrt();
    }
    Ok(())
}

/// Forms this side's gradient, and records the loss and the residual, which come from the same pass
/// over V.
fn measure(work: &mut Workspace, runs: &mut [Run], side: Side) -> Result<()> {
    let of_cells = differentiate(work, runs, side, true)?.expect("they were asked for");
    let (of_gradient, view) = (multiply(work, runs, side, false)?, &runs[0].view);
    let of_held = match &view.held {
        Some(held) => ratios(work, runs, side, (held.lines(side), Lines::default()), true)?.1,
        None => None,
    };
    let grams = match view.v.is_sparse() {
        true => Some([work.gram(runs, Side::W)?, work.gram(runs, Side::H)?]),
        false => None,
    };
    let fetched = work.fetch()?;
    for (at, Run { found, .. }) in runs.iter_mut().enumerate() {
        let (cells, gradient) = (fetched.of(of_cells, at), fetched.of(of_gradient, at));
        // The cells that a sparse V does not list add the squares of their fitted values.
        let unlisted = grams.map_or(0.0, |grams| {
            let [w, h] = grams.map(|gram| fetched.of(gram, at));
            w.iter().zip(h).map(|(w, h)| w * h).sum::<f64>() - cells[2]
        });
        let held = of_held.map_or(0.0, |held| fetched.of(held, at)[2]);
        found.residual_squared = cells[1] + unlisted - held;
        found.varying_loss = cells[0] + gradient[1];
        found.gradient_norm[side] = gradient[0].sqrt();
    }
    Ok(())
}
