//! The inner loops of the sparse products: the gather, the scatter, and the dot products that give
//! fitted values. Each works on the entries that one panel's rows of V have in one band.

use std::array::from_fn;
use std::hint::select_unpredictable;
use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::bands::Bands;
use super::ratio::{Ratio, RatioSums};
use super::reading::{read_scaled, read_vector};
use crate::kernels::real::Real;
use crate::kernels::scratch::Scratch;
use crate::kernels::simd::{Instructions, prefetch, vectorized};
use crate::kernels::vector::{LANES, Vector};
use crate::matrix::{Sparse, with_values};

/// A sparse V as a product reads it.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub v: &'a Sparse,
    pub bands: &'a Bands,
    pub scale: f64,
    /// Whether V's numbers can be multiplied as they are stored, with `scale` applied afterwards.
    pub can_defer_scale: bool,
    /// The rank of one run, even if the factor is a stack of several. It decides the order of the
    /// sums.
    pub rank: usize,
}

/// If a factor's column fills at most this many registers, a gather keeps four independent running
/// sums, or *chains*, for it.
const NARROW: usize = 2;

/// The most bytes that a column of a stacked factor may have. Four chains of that size take half of
/// the registers.
pub(super) fn widest_stack() -> usize {
    struct Widest;
    impl WithSimd for Widest {
        type Output = usize;
        fn with_simd<S: Simd>(self, _: S) -> usize {
            (S::REGISTER_COUNT / 8).min(2 * NARROW) * size_of::<S::f32s>()
        }
    }
    Instructions::current().0.dispatch(Widest)
}

/// The entries that one panel's rows of V have in one band.
///
/// The loops over them use two factors, both as [`Columns`](super::columns::Columns). The *near*
/// factor has a column for each of the panel's rows, and the *far* factor has one for each of the
/// band's columns.
pub(super) struct Terms<'a, T> {
    source: Source<'a>,
    /// For each row, the range of its entries in V's arrays.
    runs: [Range<usize>; LANES],
    /// For each row, where the entries of the corresponding row of the next panel begin. Those are
    /// prefetched while this row is processed.
    ahead: [usize; LANES],
    first_col: usize,
    /// The length of a factor's column with its padding.
    stride: usize,
    /// The scaled values of the entries, row after row, or after [`Self::divide`] their ratios.
    /// `None` if V's stored values are used directly.
    converted: Option<Scratch<Vector<T>>>,
    /// Where each row begins in `converted`.
    starts: [usize; LANES + 1],
}

impl<'a, T: Real> Terms<'a, T> {
    pub fn new(source: Source<'a>, band: usize, panel: usize, stride: usize) -> Self {
        let Source { v, bands, .. } = source;
        let (runs, mut starts) = (bands.runs(v, band, panel), [0; LANES + 1]);
        (0..LANES).for_each(|lane| starts[lane + 1] = starts[lane] + runs[lane].len());
        let ahead = match bands.count {
            1 => from_fn(|lane| runs[lane].start + starts[LANES]),
            _ => bands.runs(v, band, panel + 1).map(|run| run.start),
        };
        let first_col = bands.panels(v, band).start * LANES;
        let mut terms = Self { source, runs, ahead, first_col, stride, converted: None, starts };
        if !source.can_defer_scale || v.values.width() != size_of::<T>() {
            terms.converted = Some(terms.convert());
        }
        terms
    }

    /// Copies the entries' values, scaled and in the fit's precision.
    fn convert(&self) -> Scratch<Vector<T>> {
        let (Source { v, bands, scale, .. }, count) = (self.source, self.starts[LANES]);
        let mut vectors = Scratch::<Vector<T>>::new(count / LANES + 2);
        let numbers: &mut [T] = bytemuck::cast_slice_mut(&mut vectors);
        let whole = self.runs[0].start..self.runs[0].start + count;
        let runs = if bands.count == 1 { std::slice::from_ref(&whole) } else { &self.runs };
        vectorized!(|| for (run, &start) in runs.iter().zip(&self.starts) {
            // Convert whole vectors, even past the end of the run. That is cheaper than a loop for
            // the remainder, and the excess is overwritten afterwards.
            for (from, to) in run.clone().step_by(LANES).zip((start..).step_by(LANES)) {
                let (to, end) = (&mut numbers[to..][..LANES], v.indices.len());
                match from + LANES <= end {
                    true => to.copy_from_slice(&read_vector(&v.values, from, scale).0),
                    false => read_scaled(&v.values, from..end, scale, to),
                }
            }
        });
        numbers[count..][..LANES].fill(T::zero());
        vectors
    }

    /// Replaces each entry by its ratio, as `ratio` says. An entry's fitted value is the dot
    /// product of its columns of `near` and `far`.
    pub fn divide(&mut self, ratio: &Ratio<T>, near: &[T], far: &[T]) -> RatioSums {
        let entries = self.converted.take().unwrap_or_else(|| self.convert());
        let vector_count = self.starts[LANES] / LANES + 1;
        let mut fitted = Scratch::<Vector<T>>::new(vector_count);
        fitted[vector_count - 1] = Vector::zero();
        self.dispatch(Dots(self, near, far, bytemuck::cast_slice_mut(&mut fitted)));
        let sums = ratio.divide(&entries[..vector_count], &mut fitted);
        self.converted = Some(fitted);
        sums
    }

    /// Sets each row's column of `near` to the sum, over the row's entries, of the entry times its
    /// column of `far`.
    pub fn gather(&self, near: &mut [T], far: &[T]) {
        self.dispatch(Gather(self, near, far));
    }

    /// For each entry, adds the entry times its row's column of `near` to its column of `far`.
    pub fn scatter(&self, near: &[T], far: &mut [T]) {
        self.dispatch(Scatter(self, near, far));
    }

    /// Runs `op` with the instruction set for whose registers the columns have been padded.
    #[inline(always)]
    fn dispatch(&self, op: impl WithSimd<Output = ()>) {
        Instructions::current().fitting(self.stride * size_of::<T>()).0.dispatch(op);
    }

    /// The number of registers in one column of a factor.
    #[inline(always)]
    fn registers<S: Simd>(&self) -> usize {
        self.stride * size_of::<T>() / size_of::<T::Register<S>>()
    }

    /// Whether a gather for one run alone would use four chains. A stacked gather must then do so
    /// too, to round in the same way.
    fn is_run_narrow(&self) -> bool {
        let rank = self.source.rank;
        rank <= NARROW * Instructions::current().fitting(rank * size_of::<T>()).lanes::<T>()
    }

    /// Returns the entries' values, and the scale that still has to be applied to them.
    #[inline(always)]
    fn numbers(&self) -> (&[T], T) {
        match &self.converted {
            Some(vectors) => (bytemuck::cast_slice(vectors), T::one()),
            None => with_values!(&self.source.v.values, values => {
                (bytemuck::cast_slice(values), T::of(self.source.scale))
            }),
        }
    }

    /// Calls `add` for each entry of a row, in groups of `WAYS`. The arguments are the entry's
    /// position in its group, its column within the band, and its value.
    ///
    /// The last group is padded with zeros. Rows are short, so a loop over the remainder would
    /// often be mispredicted, which costs more.
    #[inline(always)]
    fn each_of_row<const WAYS: usize>(
        &self,
        numbers: &[T],
        row: usize,
        mut add: impl FnMut(usize, usize, T),
    ) {
        let (v, run, first_col) = (self.source.v, self.runs[row].clone(), self.first_col);
        let start = if self.converted.is_some() { self.starts[row] } else { run.start };
        let (numbers, indices) = (&numbers[start..][..run.len()], &v.indices[run]);
        let (values, width) =
            (with_values!(&v.values, values => values.as_ptr().cast::<u8>()), v.values.width());
        let mut ahead = (
            v.indices.as_ptr().wrapping_add(self.ahead[row]),
            values.wrapping_add(self.ahead[row] * width),
        );
        let (groups, rest) = indices.as_chunks::<WAYS>();
        for (indices, numbers) in groups.iter().zip(numbers.as_chunks::<WAYS>().0) {
            prefetch(ahead.0.cast());
            prefetch(ahead.1);
            ahead = (ahead.0.wrapping_add(WAYS), ahead.1.wrapping_add(WAYS * width));
            for way in 0..WAYS {
                add(way, (indices[way] as usize).wrapping_sub(first_col), numbers[way]);
            }
        }
        if let Some(last) = indices.len().checked_sub(1) {
            for way in 0..WAYS - 1 {
                let at = last.saturating_sub(way);
                let number = select_unpredictable(way < rest.len(), numbers[at], T::zero());
                add(way, (indices[at] as usize).wrapping_sub(first_col), number);
            }
        }
    }
}

/// Cuts a column of `$registers` registers into pieces of at most eight, and evaluates `$body` for
/// each. `$first` is the piece's first register, and the constant `$width` is its length. `$pitch`
/// is the distance between columns. For short columns that is a constant too, because computing an
/// address is then a large part of the cost of an entry.
macro_rules! in_widths {
    ($registers:expr, ($first:ident, $pitch:ident), $width:ident => $body:expr) => {
        match $registers {
            short @ ..=4 => in_widths!(@ short, $width, { let ($first, $pitch) = (0, $width); $body }, 1 2 3 4),
            $pitch => for $first in (0..$pitch).step_by(8) {
                in_widths!(@ ($pitch - $first).min(8), $width, $body, 1 2 3 4 5 6 7 8)
            },
        }
    };
    (@ $count:expr, $width:ident, $body:expr, $($n:literal)*) => {
        match $count {
            $($n => {
                const $width: usize = $n;
                $body
            })*
            _ => unreachable!("a run is no longer"),
        }
    };
}

struct Gather<'a, T>(&'a Terms<'a, T>, &'a mut [T], &'a [T]);

impl<T: Real> Gather<'_, T> {
    /// Gathers `WIDTH` registers of each column. It keeps `CHAINS` independent running sums, to
    /// hide the latency of the multiply-add.
    #[inline(always)]
    fn add_up<S: Simd, const WIDTH: usize, const CHAINS: usize>(
        &mut self,
        simd: S,
        first: usize,
        pitch: usize,
    ) {
        let terms = self.0;
        let near: &mut [T::Register<S>] = bytemuck::cast_slice_mut(self.1);
        let far: &[T::Register<S>] = bytemuck::cast_slice(self.2);
        let ((numbers, scale), columns) = (terms.numbers(), far.len() / pitch);
        let (far, zero) = (&far[first..], T::splat(simd, T::zero()));
        for row in 0..LANES {
            let mut sums = [[zero; WIDTH]; CHAINS];
            terms.each_of_row::<4>(
                numbers,
                row,
                #[inline(always)]
                |way, col, number| {
                    assert!(col < columns);
                    // SAFETY: `col` was just checked, and the `WIDTH` registers lie within that
                    // column. Slicing would make two checks instead of one.
                    let column = unsafe { far.get_unchecked(col * pitch..col * pitch + WIDTH) };
                    for register in 0..WIDTH {
                        let sum = &mut sums[way % CHAINS][register];
                        *sum = T::fma(simd, T::splat(simd, number), column[register], *sum);
                    }
                },
            );
            for (register, out) in near[row * pitch + first..][..WIDTH].iter_mut().enumerate() {
                let mut sum = sums[0][register];
                for chain in &sums[1..] {
                    sum = T::plus(simd, sum, chain[register]);
                }
                *out = T::fma(simd, sum, T::splat(simd, scale), zero);
            }
        }
    }
}

impl<T: Real> WithSimd for Gather<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        in_widths!(self.0.registers::<S>(), (first, pitch), WIDTH => {
            if const { WIDTH <= NARROW } || (const { WIDTH <= 2 * NARROW } && self.0.is_run_narrow()) {
                self.add_up::<S, WIDTH, 4>(simd, first, pitch)
            } else {
                self.add_up::<S, WIDTH, { if WIDTH <= 2 * NARROW { 2 } else { 1 } }>(simd, first, pitch)
            }
        });
    }
}

struct Scatter<'a, T>(&'a Terms<'a, T>, &'a [T], &'a mut [T]);

impl<T: Real> Scatter<'_, T> {
    #[inline(always)]
    fn add_to<S: Simd, const WIDTH: usize>(&mut self, simd: S, first: usize, pitch: usize) {
        let terms = self.0;
        let near: &[T::Register<S>] = bytemuck::cast_slice(self.1);
        let far: &mut [T::Register<S>] = bytemuck::cast_slice_mut(self.2);
        let ((numbers, scale), columns) = (terms.numbers(), far.len() / pitch);
        let (far, zero) = (&mut far[first..], T::splat(simd, T::zero()));
        for row in 0..LANES {
            let mut own = [zero; WIDTH];
            for (own, &near) in own.iter_mut().zip(&near[row * pitch + first..][..WIDTH]) {
                *own = T::fma(simd, near, T::splat(simd, scale), zero);
            }
            terms.each_of_row::<2>(
                numbers,
                row,
                #[inline(always)]
                |_, col, number| {
                    assert!(col < columns);
                    // SAFETY: `col` was just checked, and the `WIDTH` registers lie within that
                    // column.
                    let column = unsafe { far.get_unchecked_mut(col * pitch..col * pitch + WIDTH) };
                    for register in 0..WIDTH {
                        column[register] =
                            T::fma(simd, T::splat(simd, number), own[register], column[register]);
                    }
                },
            );
        }
    }
}

impl<T: Real> WithSimd for Scatter<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        in_widths!(self.0.registers::<S>(), (first, pitch), WIDTH => self.add_to::<S, WIDTH>(simd, first, pitch));
    }
}

/// Computes each entry's fitted value. The fields are the entries, the near factor, the far factor
/// and the output.
struct Dots<'a, T>(&'a Terms<'a, T>, &'a [T], &'a [T], &'a mut [T]);

impl<T: Real> Dots<'_, T> {
    /// `WIDTH` is the number of registers in a column, or zero if that is known only at run time.
    #[inline(always)]
    fn of_width<S: Simd, const WIDTH: usize>(self, simd: S) {
        let Self(terms, near, far, fitted) = self;
        let [near, far] = [near, far].map(bytemuck::cast_slice::<T, T::Register<S>>);
        let width = if WIDTH > 0 { WIDTH } else { terms.registers::<S>() };
        let (indices, first_col) = (&terms.source.v.indices, terms.first_col);
        for ((run, &start), own) in
            terms.runs.iter().zip(&terms.starts).zip(near.chunks_exact(width))
        {
            for (y, &col) in fitted[start..].iter_mut().zip(&indices[run.clone()]) {
                let column = &far[(col as usize - first_col) * width..][..width];
                let mut sum = T::splat(simd, T::zero());
                for register in 0..width {
                    sum = T::fma(simd, column[register], own[register], sum);
                }
                *y = T::total(simd, sum);
            }
        }
    }
}

impl<T: Real> WithSimd for Dots<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        match self.0.registers::<S>() {
            1 => self.of_width::<S, 1>(simd),
            2 => self.of_width::<S, 2>(simd),
            3 => self.of_width::<S, 3>(simd),
            _ => self.of_width::<S, 0>(simd),
        }
    }
}
