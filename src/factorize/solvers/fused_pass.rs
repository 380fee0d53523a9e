//! Runs the updates of a method that works chunk by chunk, and saves readings of a streamed V.
//!
//! A side's C is formed only when its update needs it. If V is streamed, one factor has a column
//! for each line of V's blocks, and its update can be a *fused pass*. For each block, that forms
//! the block's columns of C, updates those columns of the factor, and adds the block's term to the
//! other side's C. A whole iteration then reads V only once.

use std::mem::swap;

use super::state::{State, into_c};
use crate::factorize::objective::{Factors, other};
use crate::kernels::Chunk;
use crate::kernels::{ProductInto, Real, Scratch, Side, Vector, WideMatrix, for_chunks};

pub struct FusedPass<T> {
    /// The side whose C is out of date.
    unformed: Option<Side>,
    /// The results of a fused pass: the new factor, and its product with V for the other side.
    fused: Option<[WideMatrix<T>; 2]>,
    /// Whether `fused` holds results that have not been accepted yet.
    has_fused_result: bool,
    /// If this is set, each update leaves the old factor here. The arrays are swapped, so nothing
    /// is copied.
    pub kept: Option<Factors<T>>,
}

impl<T: Real> FusedPass<T> {
    /// The state that it is first used with must be up to date.
    pub fn new() -> Self {
        Self { unformed: None, fused: None, has_fused_result: false, kept: None }
    }

    /// Forms the C that is out of date, if there is one.
    pub fn form_c(&mut self, state: &mut State<T>) {
        if let Some(side) = self.unformed.take() {
            state.form_c(side);
        }
    }

    /// Updates one side's factor by calling `solve` for each chunk, and adds up what it returns.
    ///
    /// `solve` gets the chunk, its columns of C and of the old factor to read, and its columns of
    /// the new factor and of `own` to write. It must fill the new factor. `own` is an array of the
    /// factor's shape that belongs to the method.
    ///
    /// Call [`Self::accept`] next. After a fused pass, the state keeps the old factor and stays up
    /// to date until then. Otherwise the factor is replaced at once.
    #[track_caller]
    pub fn update<const S: usize>(
        &mut self,
        state: &mut State<T>,
        side: Side,
        own: &mut WideMatrix<T>,
        solve: impl Fn(Chunk, [&[Vector<T>]; 2], [&mut [Vector<T>]; 2]) -> [f64; S] + Sync,
    ) -> [f64; S] {
        let cost = 2 * state.sub[side].cost();
        let in_chunks = |first: usize,
                         c: &WideMatrix<T>,
                         old: Option<&WideMatrix<T>>,
                         writes: [&mut WideMatrix<T>; 2]| {
            for_chunks!(writes, c.cols(), cost, |chunk, [new, own]| {
                let mut overwritten;
                let old = match old {
                    Some(old) => chunk.within_whole(first).of(old),
                    None => {
                        overwritten = Scratch::new(new.len());
                        overwritten.copy_from_slice(new);
                        &overwritten
                    }
                };
                solve(chunk.within_whole(first), [chunk.of(c), old], [new, own])
            })
        };
        if self.unformed != Some(side) || state.fused_side() != Some(side) {
            self.form_c(state);
            let old = self.kept.as_mut().map(|kept| {
                swap(&mut kept[side], &mut state.x[side]);
                &kept[side]
            });
            return in_chunks(0, &state.sub[side].c, old, [&mut state.x[side], own]);
        }
        let State { operand, problem, x, sub, terms, .. } = state;
        let [new, across] = self.fused.get_or_insert_with(|| {
            [side, other(side)].map(|side| WideMatrix::zeros_like(&x[side]))
        });
        let products = [&mut sub[side].c, across].map(|out| ProductInto { ratio: None, out });
        let mut sums = [0.0; S];
        operand.both_products(&x[other(side)], products, &mut |lines, c| {
            into_c(c, *problem, &terms[side]);
            let (mut x_part, mut own_part) =
                (WideMatrix::zeros_like(c), own.columns(lines.clone()));
            let terms = in_chunks(lines.start, c, Some(&x[side]), [&mut x_part, &mut own_part]);
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
            own.set_columns(lines.start, &own_part);
            new.set_columns(lines.start, &x_part);
            x_part
        });
        (self.unformed, self.has_fused_result) = (None, true);
        own.sum_over_group(sums)
    }

    /// Completes an [update](Self::update): puts the new factor in the state, and refreshes what
    /// depends on it. Unless the update was a fused pass, the other side's C is left to be formed
    /// when it is needed.
    pub fn accept(&mut self, state: &mut State<T>, side: Side) {
        match self.fused.as_mut().filter(|_| std::mem::take(&mut self.has_fused_result)) {
            Some([new, across]) => {
                swap(&mut state.x[side], new);
                if let Some(kept) = &mut self.kept {
                    swap(&mut kept[side], new);
                }
                state.moved(side);
                into_c(across, state.problem, &state.terms[other(side)]);
                swap(&mut state.sub[other(side)].c, across);
            }
            None => {
                state.moved(side);
                self.unformed = Some(other(side));
            }
        }
    }
}
