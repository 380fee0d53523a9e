//! V as the solvers see it: scaled to a largest entry of one.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use super::magnitudes::{Magnitudes, empty_lines};
use super::prepared::Prepared;
use super::ratio::{Ratio, RatioSums};
use super::sparse::Layout;
use crate::kernels::panels::Panels;
use crate::kernels::real::Real;
use crate::kernels::side::Side;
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
    pub(super) prepared: Cow<'a, Prepared>,
    /// No cell is missing, and `f32` holds any sum of the numbers as they are.
    is_tame: bool,
    rank: usize,
    layout: OnceLock<Arc<Layout>>,
    /// Of each block of a streamed V.
    layouts: Vec<OnceLock<Arc<Layout>>>,
}

impl<'a> Scaled<'a> {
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
        let is_tame = !magnitudes.has_missing && (1e-9..1e9).contains(&unit);
        Self {
            matrix,
            unit,
            sum,
            norm_squared,
            has_negatives,
            is_tame,
            prepared,
            rank,
            layout: OnceLock::new(),
            layouts: match matrix {
                Matrix::Streamed(blocks) => vec![OnceLock::new(); blocks.index().len()],
                _ => Vec::new(),
            },
        }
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
        let &Self { unit, sum, norm_squared, has_negatives, is_tame, rank, .. } = self;
        let (prepared, layouts) = Default::default();
        Scaled {
            matrix: block,
            unit,
            sum,
            norm_squared,
            has_negatives,
            prepared,
            is_tame,
            rank,
            layout,
            layouts,
        }
    }

    /// The length of a row of Wᵀ or of H.
    pub fn width(&self, side: Side) -> usize {
        side.of(self.matrix.shape())
    }

    /// The rows, and the columns, that hold only zeros and missing cells.
    pub fn empty_lines(&self) -> &(Vec<usize>, Vec<usize>) {
        self.prepared.empty_lines.get_or_init(|| empty_lines(self.matrix))
    }

    /// `v` is the matrix.
    pub(super) fn sparse_product<T: Real>(
        &self,
        v: &Sparse,
        side: Side,
        a: &Panels<T>,
        ratio: Option<Ratio<T>>,
        out: &mut Panels<T>,
    ) -> RatioSums {
        self.layout(v).product((v, self.unit.recip(), self.is_tame), side, a, ratio, out)
    }

    fn layout(&self, sparse: &Sparse) -> &Layout {
        self.layout.get_or_init(|| {
            // Ranks that fill as many cache lines share one.
            let rank = self.rank.next_multiple_of(16);
            self.prepared.rearranged(self.matrix, rank, || {
                let layout = Layout::new(sparse, rank);
                let bytes = layout.bytes();
                (layout, bytes)
            })
        })
    }
}
