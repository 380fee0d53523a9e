//! The register tile behind every dense product: a few rows of A times a few registers of B.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::passes::for_panels;
use super::real::Real;
use super::simd::{dispatch, prefetch};
use super::vector::{LANES, Vector, registers_per_vector};
use super::wide_matrix::WideMatrix;

/// `ROWS` rows of a result, `WIDE` registers wide.
pub(super) type Tile<T, S, const ROWS: usize, const WIDE: usize> =
    [[<T as Real>::Register<S>; WIDE]; ROWS];

/// The most rows of a tile that is `wide` registers wide. A tile may take three quarters of the
/// registers, and the rest hold the operands.
pub(super) const fn tallest<S: Simd>(wide: usize) -> usize {
    S::REGISTER_COUNT * 3 / 4 / wide
}

/// Cuts `rows` into nearly equal tiles, each as tall as the registers allow.
#[inline(always)]
pub(super) fn tiles<S: Simd>(
    rows: usize,
    wide: usize,
) -> impl ExactSizeIterator<Item = Range<usize>> {
    let count = rows.div_ceil(tallest::<S>(wide));
    let (height, taller) = (rows / count, rows % count);
    let start = move |tile: usize| tile * height + tile.min(taller);
    (0..count).map(move |tile| start(tile)..start(tile + 1))
}

/// Evaluates `$body` with the constant `$rows` equal to the tile height `$height`.
macro_rules! with_height {
    ($tallest:expr, $height:expr, $rows:ident => $body:expr) => {
        with_height!(@ $tallest, $height, $rows, $body, 1 2 3 4 5 6 7 8 9 10 11 12)
    };
    (@ $tallest:expr, $height:expr, $rows:ident, $body:expr, $($n:literal)*) => {
        match $height {
            $($n if const { $n <= $tallest } => {
                const $rows: usize = $n;
                $body
            })*
            _ => unreachable!("taller than `tiles` makes them"),
        }
    };
}
pub(super) use with_height;

/// Memory to prefetch because it will be needed next. It consists of runs of `run` bytes that begin
/// `stride` bytes apart.
#[derive(Clone, Copy)]
pub(super) struct Upcoming {
    pub start: *const u8,
    pub run: usize,
    pub stride: usize,
}

impl Upcoming {
    /// Contiguous memory from `start` on.
    pub fn at<E>(start: *const E) -> Self {
        Self { start: start.cast(), run: usize::MAX, stride: 0 }
    }
}

/// A position in the [`Upcoming`] memory. It advances by `step` bytes for each vector of B that a
/// product uses, which spreads the prefetches over the product.
pub(super) struct Lookahead {
    memory: Upcoming,
    offset: usize,
    step: usize,
}

/// Adds to `tile` the product of `ROWS` rows of `a`, beginning with row `first`, and one strip of
/// `b`. A strip is `WIDE` neighbouring registers of each vector. `a` consists of panels of `a_rows`
/// rows, and has a column for each vector of `b`.
#[inline(always)]
pub(super) fn accumulate<T: Real, S: Simd, const ROWS: usize, const WIDE: usize>(
    simd: S,
    tile: &mut Tile<T, S, ROWS, WIDE>,
    (a, a_rows, first): (&[Vector<T>], usize, usize),
    (b, strip): (&[Vector<T>], usize),
    mut ahead: Option<&mut Lookahead>,
) {
    assert!(strip < registers_per_vector::<T, S>() / WIDE);
    macro_rules! add {
        ($a:expr, $lane:expr, $b:expr) => {
            let b: [_; WIDE] = *$b.registers::<S>()[WIDE * strip..].first_chunk().expect("a strip");
            for row in 0..ROWS {
                let weight = T::splat(simd, $a[row].0[$lane]);
                for at in 0..WIDE {
                    tile[row][at] = T::fma(simd, weight, b[at], tile[row][at]);
                }
            }
        };
    }
    for (panel, b) in b.chunks(LANES).enumerate() {
        let a: &[Vector<T>; ROWS] =
            a[panel * a_rows + first..].first_chunk().expect("a whole tile");
        if let Some(Lookahead { memory, offset, .. }) = &mut ahead
            && *offset >= memory.run
        {
            (memory.start, *offset) = (memory.start.wrapping_add(memory.stride), 0);
        }
        // Unrolled by two, since on a shared core the loop's own instructions would be a tenth of
        // its cost.
        let (pairs, odd) = b.as_chunks::<2>();
        for (pair, [one, two]) in pairs.iter().enumerate() {
            if let Some(ahead) = &mut ahead {
                prefetch(ahead.memory.start.wrapping_add(ahead.offset));
                ahead.offset += 2 * ahead.step;
            }
            add!(a, 2 * pair % LANES, one);
            add!(a, 2 * pair % LANES + 1, two);
        }
        if let [last] = odd {
            add!(a, (b.len() - 1) % LANES, last);
        }
    }
}

/// Computes `out` = A·B, or with `add` `out` += A·B, for one block of B that is 32 columns wide.
pub(super) struct BlockProduct<'a, T> {
    /// The panels of A, which has as many rows as `out` and a column for each vector of `b`.
    pub a: &'a [Vector<T>],
    pub b: &'a [Vector<T>],
    pub out: &'a mut [Vector<T>],
    pub add: bool,
    /// Memory to prefetch during the product. As many bytes are fetched as `b` has.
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
        // The squarer the tile, the fewer loads for each multiply-add.
        if const { S::REGISTER_COUNT >= 32 && registers_per_vector::<T, S>() >= 4 } {
            self.in_tiles::<S, 4>(simd);
        } else {
            self.in_tiles::<S, 2>(simd);
        }
    }
}

impl<T: Real> BlockProduct<'_, T> {
    #[inline(always)]
    fn in_tiles<S: Simd, const WIDE: usize>(self, simd: S) {
        let Self { a, b, out, add, next } = self;
        let (rows, strips) = (out.len(), registers_per_vector::<T, S>() / WIDE);
        let spans = tiles::<S>(rows, WIDE);
        let step = size_of::<Vector<T>>().div_ceil(strips * spans.len());
        let mut ahead = Lookahead { memory: next, offset: 0, step };
        for span in spans {
            for strip in 0..strips {
                with_height!(tallest::<S>(WIDE), span.len(), ROWS => {
                    let mut tile = [[T::splat(simd, T::zero()); WIDE]; ROWS];
                    accumulate(simd, &mut tile, (a, rows, span.start), (b, strip), Some(&mut ahead));
                    let out = &mut out[span.start..][..ROWS];
                    for row in 0..ROWS {
                        for at in 0..WIDE {
                            let cell = &mut out[row].registers_mut::<S>()[WIDE * strip + at];
                            *cell = if add { T::plus(simd, *cell, tile[row][at]) } else { tile[row][at] };
                        }
                    }
                });
            }
        }
    }
}

/// `out` = A·X for one chunk of X.
#[inline(always)]
pub fn multiply_chunk<T: Real>(a: &WideMatrix<T>, x: &[Vector<T>], out: &mut [Vector<T>]) {
    assert_eq!((a.rows(), a.cols()), (out.len(), x.len()));
    BlockProduct { a: &a.vectors, b: x, out, add: false, next: Upcoming::at(x.as_ptr_range().end) }
        .run();
}

/// `out` = A·X for a small A.
pub fn multiply<T: Real>(a: &WideMatrix<T>, x: &WideMatrix<T>, out: &mut WideMatrix<T>) {
    for_panels!([out], x.cols(), a.rows() * (a.cols() + 8), |panel, [out]| {
        multiply_chunk(a, x.panel(panel), out);
        []
    });
}
