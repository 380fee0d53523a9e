//! V as the solvers see it: scaled to a largest entry of one.

use std::borrow::Cow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::empty::empty_lines;
use super::magnitudes::Magnitudes;
use super::prepared::Prepared;
use super::ratio::{Ratio, RatioSums};
use super::share::Share;
use super::sparse::Layout;
use super::stack::StackMember;
use crate::kernels::real::Real;
use crate::kernels::side::Side;
use crate::kernels::wide_matrix::WideMatrix;
use crate::matrix::{Matrix, Sparse};

/// V divided by its largest entry, so that its units cannot affect a fit or overflow `f32`.
/// The division happens as the numbers are read; V itself is not copied.
pub struct Scaled<'a> {
    pub matrix: &'a Matrix,
    /// The largest magnitude in V.
    pub unit: f64,
    pub sum: f64,
    pub norm_squared: f64,
    pub has_negatives: bool,
    /// Does its products, if there is one.
    pub multiplier: Option<&'a dyn Multiplier>,
    /// If its products are formed together with those of other runs.
    pub stack: Option<&'a StackMember<'a>>,
    pub(super) prepared: Cow<'a, Prepared>,
    /// No cell is missing, and `f32` holds any sum of the numbers as they are.
    can_defer_scale: bool,
    pub(super) rank: usize,
    pub(super) extent: Extent<'a>,
    layout: OnceLock<Arc<Layout>>,
    /// Of each block of a streamed V.
    layouts: Vec<OnceLock<Arc<Layout>>>,
    is_at_last_block: AtomicBool,
}

/// Something other than the CPU that holds V.
pub trait Multiplier: Sync {
    /// That of [`Operand::product`](super::Operand::product), for V divided by `unit`, in `f32` or in
    /// `f64`. `None` leaves it to the CPU.
    fn product(
        &self,
        side: Side,
        a: &WideMatrix<f64>,
        unit: f64,
        is_single: bool,
    ) -> Option<WideMatrix<f64>>;
}

/// How much of V the matrix is.
#[derive(Clone, Copy)]
pub(super) enum Extent<'a> {
    Whole,
    /// All of it, but a group has shares and does its products.
    OnLeader(&'a Share),
    /// This process's lines. Its sums and its widths are those of the whole.
    OwnShare(&'a Share),
}

impl<'a> Scaled<'a> {
    /// For the leader of a group, which has dealt out this `matrix`.
    pub fn led(matrix: &'a Matrix, share: &'a Share, rank: usize) -> Self {
        let whole = Self::prepared(matrix, Cow::Borrowed(&share.prepared), None, rank);
        Self { extent: Extent::OnLeader(share), ..whole }
    }

    /// For factors that have been [scattered](Share::scatter). All processes must use theirs in step.
    pub fn of_share(share: &'a Share, rank: usize) -> Self {
        Self { extent: Extent::OwnShare(share), ..Self::led(&share.matrix, share, rank) }
    }

    /// V must have an entry that is not zero. `rank` is the height of the products to come.
    pub fn new(matrix: &'a Matrix, rank: usize) -> Self {
        Self::prepared(matrix, Cow::default(), None, rank)
    }

    /// With what other fits of the matrix have left, and in another `unit` if one is given.
    pub fn prepared(
        matrix: &'a Matrix,
        prepared: Cow<'a, Prepared>,
        unit: Option<f64>,
        rank: usize,
    ) -> Self {
        let magnitudes = *prepared.magnitudes.get_or_init(|| Magnitudes::of(matrix));
        let unit = unit.unwrap_or(magnitudes.largest);
        let ([sum, norm_squared], has_negatives) =
            (magnitudes.sums(unit), magnitudes.has_negatives);
        let can_defer_scale = !magnitudes.has_missing && (1e-9..1e9).contains(&unit);
        Self {
            matrix,
            unit,
            sum,
            norm_squared,
            has_negatives,
            multiplier: None,
            stack: None,
            can_defer_scale,
            prepared,
            rank,
            extent: Extent::Whole,
            layout: OnceLock::new(),
            layouts: match matrix {
                Matrix::Streamed(blocks) => vec![OnceLock::new(); blocks.index().len()],
                _ => Vec::new(),
            },
            is_at_last_block: false.into(),
        }
    }

    /// Whether the next pass over the blocks goes backwards. Each begins where the last has ended,
    /// since the page cache still has those blocks.
    pub(super) fn alternate_direction(&self) -> bool {
        self.is_at_last_block.fetch_not(Relaxed)
    }

    /// For the products with the `block` of this number. Its sums are still those of the whole.
    pub(super) fn of_block<'b>(&self, at: usize, block: &'b Matrix) -> Scaled<'b> {
        let layout = match block {
            Matrix::Sparse(v) => {
                let make = || Arc::new(Layout::in_place(v, self.rank.next_multiple_of(16)));
                Arc::clone(self.layouts[at].get_or_init(make)).into()
            }
            _ => OnceLock::new(),
        };
        let &Self { unit, sum, norm_squared, has_negatives, can_defer_scale, rank, .. } = self;
        let (prepared, layouts, is_at_last_block) = Default::default();
        Scaled {
            matrix: block,
            unit,
            sum,
            norm_squared,
            has_negatives,
            multiplier: None,
            stack: None,
            prepared,
            can_defer_scale,
            rank,
            extent: Extent::Whole,
            layout,
            layouts,
            is_at_last_block,
        }
    }

    /// The length of a row of Wᵀ or of H.
    pub fn width(&self, side: Side) -> usize {
        match self.extent {
            Extent::OwnShare(share) => side.of(share.along().first(share.partition.shape())),
            _ => side.of(self.matrix.shape()),
        }
    }

    /// Its cells, or if it is sparse its entries.
    pub fn count(&self) -> usize {
        if let Extent::OwnShare(share) = self.extent {
            share.partition.count()
        } else {
            self.matrix.count()
        }
    }

    /// The rows, and the columns, that hold only zeros and missing cells.
    pub fn empty_lines(&self) -> &(Vec<usize>, Vec<usize>) {
        self.prepared.empty_lines.get_or_init(|| empty_lines(self.matrix))
    }

    /// `v` is the matrix. `a` comes with the rank of one run.
    pub(super) fn sparse_product<T: Real>(
        &self,
        v: &Sparse,
        side: Side,
        a: (&WideMatrix<T>, usize),
        ratio: Option<Ratio<T>>,
        out: &mut WideMatrix<T>,
    ) -> RatioSums {
        self.layout(v).product((v, self.unit.recip(), self.can_defer_scale), side, a, ratio, out)
    }

    fn layout(&self, sparse: &Sparse) -> &Layout {
        self.layout.get_or_init(|| {
            // Ranks that fill as many cache lines share one.
            let rank = self.rank.next_multiple_of(16);
            self.prepared.rearranged(self.matrix, rank, || {
                let mut layout = Layout::new(sparse, rank);
                // Every process would pay for all the splits, and their count decides the rounding anyway.
                layout.may_split_by_threads = matches!(self.extent, Extent::OwnShare(_));
                let bytes = layout.bytes();
                (layout, bytes)
            })
        })
    }
}
