//! The register tile behind every dense product: a few rows of A times two registers of B.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::line::registers_per_line;
use super::simd::{dispatch, prefetch};
use super::{LANES, Line, Panels, Real, for_panels};

/// `ROWS` rows of a result, two registers wide.
pub(super) type Tile<T, S, const ROWS: usize> = [[<T as Real>::Register<S>; 2]; ROWS];

/// Cuts `rows` into nearly equal tiles, each as tall as the registers allow.
#[inline(always)]
pub(super) fn tiles<S: Simd>(rows: usize) -> impl Iterator<Item = Range<usize>> {
    let count = tile_count::<S>(rows);
    let (height, taller) = (rows / count, rows % count);
    let start = move |tile: usize| tile * height + tile.min(taller);
    (0..count).map(move |tile| start(tile)..start(tile + 1))
}

#[inline(always)]
fn tile_count<S: Simd>(rows: usize) -> usize {
    rows.div_ceil(if S::REGISTER_COUNT >= 32 { 12 } else { 6 })
}

/// Evaluates `$body` with the constant `$rows` equal to the tile height `$height`.
macro_rules! with_height {
    ($simd:ty, $height:expr, $rows:ident => $body:expr) => {
        with_height!(@ $simd, $height, $rows, $body, 1 2 3 4 5 6 7 8 9 10 11 12)
    };
    (@ $simd:ty, $height:expr, $rows:ident, $body:expr, $($n:literal)*) => {
        match $height {
            $($n if const { $n <= 6 || <$simd>::REGISTER_COUNT >= 32 } => {
                const $rows: usize = $n;
                $body
            })*
            _ => unreachable!("taller than `tiles` makes them"),
        }
    };
}
pub(super) use with_height;

/// Memory that will be needed next: runs of bytes, a fixed distance apart.
#[derive(Clone, Copy)]
pub(super) struct Upcoming {
    pub start: *const u8,
    pub run: usize,
    pub stride: usize,
}

impl Upcoming {
    pub fn at<E>(start: *const E) -> Self {
        Self { start: start.cast(), run: usize::MAX, stride: 0 }
    }
}

/// Walks through it, a little with every step of a product.
pub(super) struct Lookahead {
    memory: Upcoming,
    offset: usize,
    step: usize,
}

/// Adds to `tile` the product of the rows of `a` from `first` on and strip `strip` of `b`.
/// `a` is a run of panels of `a_rows` rows, with a column for each line of `b`.
#[inline(always)]
pub(super) fn accumulate<T: Real, S: Simd, const ROWS: usize>(
    simd: S,
    tile: &mut Tile<T, S, ROWS>,
    (a, a_rows, first): (&[Line<T>], usize, usize),
    (b, strip): (&[Line<T>], usize),
    mut ahead: Option<&mut Lookahead>,
) {
    assert!(strip < registers_per_line::<T, S>() / 2);
    for (panel, b) in b.chunks(LANES).enumerate() {
        let a: &[Line<T>; ROWS] = a[panel * a_rows + first..].first_chunk().expect("a whole tile");
        if let Some(Lookahead { memory, offset, .. }) = &mut ahead
            && *offset >= memory.run
        {
            (memory.start, *offset) = (memory.start.wrapping_add(memory.stride), 0);
        }
        for (lane, b) in (0..LANES).zip(b) {
            let (left, right) = (b.registers::<S>()[2 * strip], b.registers::<S>()[2 * strip + 1]);
            if let Some(ahead) = &mut ahead {
                prefetch(ahead.memory.start.wrapping_add(ahead.offset));
                ahead.offset += ahead.step;
            }
            for row in 0..ROWS {
                let weight = T::splat(simd, a[row].0[lane]);
                tile[row][0] = T::fma(simd, weight, left, tile[row][0]);
                tile[row][1] = T::fma(simd, weight, right, tile[row][1]);
            }
        }
    }
}

/// `out` (+)= A·B for one block of B, 32 columns wide.
pub(super) struct BlockProduct<'a, T> {
    /// Panels with as many rows as `out`, and a column for each line of `b`.
    pub a: &'a [Line<T>],
    pub b: &'a [Line<T>],
    pub out: &'a mut [Line<T>],
    pub add: bool,
    /// As many bytes of this as `b` has are fetched meanwhile.
    pub next: Upcoming,
}

impl<T: Real> BlockProduct<'_, T> {
    #[inline(never)]
    pub fn run(self) {
        dispatch(self);
    }
}

impl<T: Real> WithSimd for BlockProduct<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { a, b, out, add, next } = self;
        let rows = out.len();
        let strips = registers_per_line::<T, S>() / 2;
        let step = size_of::<Line<T>>().div_ceil(strips * tile_count::<S>(rows));
        let mut ahead = Lookahead { memory: next, offset: 0, step };
        for span in tiles::<S>(rows) {
            for strip in 0..strips {
                with_height!(S, span.len(), ROWS => {
                    let mut tile = [[T::splat(simd, T::zero()); 2]; ROWS];
                    accumulate(simd, &mut tile, (a, rows, span.start), (b, strip), Some(&mut ahead));
                    let out = &mut out[span.start..][..ROWS];
                    for row in 0..ROWS {
                        for half in 0..2 {
                            let cell = &mut out[row].registers_mut::<S>()[2 * strip + half];
                            let sum = tile[row][half];
                            *cell = if add { T::plus(simd, *cell, sum) } else { sum };
                        }
                    }
                });
            }
        }
    }
}

/// `out` = A·X for one panel of X.
#[inline(always)]
pub fn multiply_panel<T: Real>(a: &Panels<T>, x: &[Line<T>], out: &mut [Line<T>]) {
    assert_eq!((a.rows(), a.cols()), (out.len(), x.len()));
    BlockProduct { a: &a.lines, b: x, out, add: false, next: Upcoming::at(x.as_ptr_range().end) }
        .run();
}

/// `out` = A·X for a small A.
pub fn multiply<T: Real>(a: &Panels<T>, x: &Panels<T>, out: &mut Panels<T>) {
    for_panels!([out], x.cols(), a.rows() * (a.cols() + 8), |panel, [out]| {
        multiply_panel(a, x.panel(panel), out);
        []
    });
}
