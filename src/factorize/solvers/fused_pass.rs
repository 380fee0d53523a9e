//! The turns of a method that updates a factor chunk by chunk.
//!
//! A side's C is formed only when its turn needs it. For the side along the blocks of a streamed V,
//! that is done block by block, with the update and the block's share of the other C, so that both
//! turns take one reading of V.

use std::mem::swap;

use super::state::{State, into_c};
use crate::factorize::objective::{Factors, other};
use crate::kernels::Chunk;
use crate::kernels::{ProductInto, Real, Scratch, Side, Vector, WideMatrix, for_chunks};

pub struct FusedPass<T> {
    /// The side whose C is out of date.
    unformed: Option<Side>,
    /// Where a visit puts the new factor, and the other side's product with that.
    fused: Option<[WideMatrix<T>; 2]>,
    has_fused_result: bool,
    /// While there is one, a turn leaves the old factor here, in exchange for the room for the new.
    pub kept: Option<Factors<T>>,
}

impl<T: Real> FusedPass<T> {
    /// For a state that is up to date.
    pub fn new() -> Self {
        Self { unformed: None, fused: None, has_fused_result: false, kept: None }
    }

    /// Brings the state up to date.
    pub fn form_c(&mut self, state: &mut State<T>) {
        if let Some(side) = self.unformed.take() {
            state.form_c(side);
        }
    }

    /// Calls `solve` with the index of each chunk, and its lines of C and of this side's old
    /// factor, and those of the new one, which it must fill, and of the method's `own` array. Returns
    /// the sums of what that returns. After a visit, the state is up to date and keeps the old factor
    /// until the new one is [accepted](Self::accept).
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

    /// Ends the turn of the side that has been updated.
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
