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
    /// The number that V is divided by. It is V's largest magnitude, unless another was given.
    pub unit: f64,
    /// The sum of the scaled cells.
    pub sum: f64,
    /// The sum of their squares.
    pub norm_squared: f64,
    pub has_negatives: bool,
    /// If set, the products with V are offered to this device before the CPU forms them.
    pub multiplier: Option<&'a dyn Multiplier>,
    /// If set, the products with V are formed together with those of the other runs of a stack.
    pub stack: Option<&'a StackMember<'a>>,
    pub(super) prepared: Cow<'a, Prepared>,
    /// Whether a sparse product can multiply V's numbers as they are stored, and scale only the
    /// sums. That needs a V without missing cells, whose unscaled sums are within the range of
    /// `f32`.
    can_defer_scale: bool,
    /// The rank of the fit, which is the height of most products.
    pub(super) rank: usize,
    pub(super) extent: Extent<'a>,
    /// How the products read a sparse V. It is made on first use.
    layout: OnceLock<Arc<Layout>>,
    /// The layout of each sparse block of a streamed V.
    layouts: Vec<OnceLock<Arc<Layout>>>,
    /// Whether the last pass over a streamed V ended at the last block.
    is_at_last_block: AtomicBool,
}

/// A device other than the CPU, such as a GPU, that holds V and can multiply by it.
pub trait Multiplier: Sync {
    /// Returns what [`Operand::product`](super::Operand::product) would, for V divided by `unit`.
    /// It computes in `f32` if `is_single`, and else in `f64`. `None` leaves the product to the
    /// CPU.
    fn product(
        &self,
        side: Side,
        a: &WideMatrix<f64>,
        unit: f64,
        is_single: bool,
    ) -> Option<WideMatrix<f64>>;
}

/// Which part of V is in [`Scaled::matrix`], and who forms the products with it.
#[derive(Clone, Copy)]
pub(super) enum Extent<'a> {
    /// All of V, and this process forms the products.
    Whole,
    /// All of V, on the leader of an MPI group. Each process forms a part of every product, from
    /// its own share.
    OnLeader(&'a Share),
    /// Only this process's lines of V. [`Scaled::sum`], [`Scaled::width`] and the like still
    /// describe the whole V.
    OwnShare(&'a Share),
}

impl<'a> Scaled<'a> {
    /// Makes the view of V for the leader of an MPI group, which has distributed `matrix` and kept
    /// `share`. Its products take whole factors, and are carried out by all the processes.
    pub fn for_leader(matrix: &'a Matrix, share: &'a Share, rank: usize) -> Self {
        let whole = Self::prepared(matrix, Cow::Borrowed(&share.prepared), None, rank);
        Self { extent: Extent::OnLeader(share), ..whole }
    }

    /// Makes the view of one process's share, for factors that have been
    /// [scattered](Share::scatter). All the processes must make the same calls on theirs, in the
    /// same order.
    pub fn of_share(share: &'a Share, rank: usize) -> Self {
        Self { extent: Extent::OwnShare(share), ..Self::for_leader(&share.matrix, share, rank) }
    }

    /// V must have an entry that is not zero. `rank` is the height of the products to come.
    pub fn new(matrix: &'a Matrix, rank: usize) -> Self {
        Self::prepared(matrix, Cow::default(), None, rank)
    }

    /// Like [`Self::new`], but reuses what earlier fits of the matrix have cached in `prepared`. If
    /// a `unit` is given, V is divided by that instead of its largest magnitude.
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

    /// Call this before each pass over the blocks of a streamed V. It returns whether the pass
    /// should go backwards. Each pass begins where the last one ended, since the page cache still
    /// has those blocks.
    pub(super) fn alternate_direction(&self) -> bool {
        self.is_at_last_block.fetch_not(Relaxed)
    }

    /// Makes the view of `block`, which is block number `at` of a streamed V. It keeps the unit and
    /// the sums of the whole V.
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

    /// The number of values that the whole V stores: its cells, or if it is sparse its entries.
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

    /// Forms a product with `v`, which must be the sparse form of [`Self::matrix`]. `a` is paired
    /// with the rank of one run, since it may be several factors stacked.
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
            // Ranks whose columns fill the same number of cache lines share one layout.
            let rank = self.rank.next_multiple_of(16);
            self.prepared.rearranged(self.matrix, rank, || {
                let mut layout = Layout::new(sparse, rank);
                // In an MPI group the rounding depends on the number of processes anyway, so it may
                // depend on the threads too. That spares each process from adding up more splits
                // than its threads need.
                layout.may_split_by_threads = matches!(self.extent, Extent::OwnShare(_));
                let bytes = layout.bytes();
                (layout, bytes)
            })
        })
    }
}
