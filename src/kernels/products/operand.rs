//! The products with a scaled V, whether it is dense or sparse.

use std::sync::Arc;

use super::dense::{DenseOperand, Packed};
use super::mask::{LEAST_HEIGHT, LEAST_WIDTH, Mask};
use super::ratio::{self, Ratio, RatioSums};
use super::scaled::{Extent, Scaled};
use super::share::{Multiplication, Order, Share};
use super::stack::Kind;
use super::streaming::{Pass, ProductInto, Update, has_whole_panels, side_of};
use crate::kernels::real::Real;
use crate::kernels::side::Side;
use crate::kernels::wide_matrix::WideMatrix;
use crate::matrix::{Blocks, Dense, Matrix};

/// Multiplies by a scaled V, dense or sparse, in precision `T`.
pub struct Operand<'a, T> {
    pub v: &'a Scaled<'a>,
    form: Form<T>,
}

/// The form in which the products read V.
enum Form<T> {
    /// Directly from the matrix. A sparse or streamed V has this form unless a group shares it.
    InPlace,
    /// From a packed copy of a dense V, for each side whose copy fits the memory budget.
    Packed(Arc<[Option<Packed<T>>; 2]>),
    /// Through tables of sums, for a dense V of zeros and ones.
    Masks(Arc<[Mask; 2]>),
    /// V is distributed over an MPI group, and each process has packed its own share.
    PackedShares,
}

/// A packed copy of up to this many bytes is always allowed for each side.
const SMALL_COPY: usize = 32 << 20;

impl<'a, T: Real> Operand<'a, T> {
    /// Makes an operand for many products. A dense V is packed, which may take about as much extra
    /// memory as V itself would in `f64`.
    pub fn packed(v: &'a Scaled<'a>) -> Self {
        if let Extent::OnLeader(share) = v.extent {
            share
                .group
                .send_command(&Order::<()>::Pack { is_single: size_of::<T>() == size_of::<f32>() });
            Self::pack_share(share);
            return Self { v, form: Form::PackedShares };
        }
        let in_place = Self::in_place(v);
        let (Matrix::Dense(dense), None) = (v.matrix, v.multiplier) else { return in_place };
        let pack = || {
            let (budget, mut spent) = ((dense.rows * dense.cols * 9).max(2 * SMALL_COPY), 0);
            // W's side comes first, because it gains more: unpacked, it needs a transposition.
            let packed = [Side::W, Side::H].map(|side| {
                let side = in_place.dense(dense, side);
                (spent + side.packed_bytes() <= budget).then(|| {
                    spent += side.packed_bytes();
                    side.pack()
                })
            });
            (packed, spent)
        };
        Self { v, form: Form::Packed(v.prepared.rearranged(v.matrix, 0, pack)) }
    }

    /// Makes an operand for a V of zeros and ones, to be multiplied with factors of this `height`.
    /// Returns `None` if V is not dense, or the sizes are too small for a [`Mask`] to be quicker.
    pub fn masking(v: &'a Scaled<'a>, height: usize) -> Option<Self> {
        let Matrix::Dense(ones) = v.matrix else { return None };
        let make = || {
            let masks = [Side::W, Side::H].map(|side| Mask::new(ones, side));
            let bytes = masks.iter().map(Mask::bytes).sum();
            (masks, bytes)
        };
        (height >= LEAST_HEIGHT && ones.rows.min(ones.cols) >= LEAST_WIDTH)
            .then(|| Self { v, form: Form::Masks(v.prepared.rearranged(v.matrix, 0, make)) })
    }

    /// Makes an operand for a few products, which reads a dense V without copying it.
    pub fn in_place(v: &'a Scaled<'a>) -> Self {
        Self { v, form: Form::InPlace }
    }

    pub fn is_packed(&self) -> bool {
        !matches!(self.form, Form::InPlace)
    }

    /// Packs this process's share. The share caches the packed copy, so the operand itself can be
    /// dropped.
    pub(super) fn pack_share(share: &Share) {
        Operand::<T>::packed(&Scaled::of_share(share, 1));
    }

    /// Does this process's part of a product that the leader has ordered. On the leader, `whole`
    /// has the whole factor and the matrix for the whole result. On the others it is `None`.
    pub(super) fn multiply_share(
        share: &Share,
        Multiplication { side, rows, rank, is_packed, .. }: Multiplication,
        whole: Option<(&WideMatrix<T>, &mut WideMatrix<T>)>,
    ) {
        let ((a, out), v) = (whole.unzip(), Scaled::of_share(share, rank));
        // A streamed share should be read forwards and backwards alternately, but `v` is new and
        // does not know the last direction. The start alternates between the two sides, so reading
        // backwards for one of them has that effect.
        if side == share.along() {
            v.alternate_direction();
        }
        let own = if is_packed { Operand::packed(&v) } else { Operand::in_place(&v) };
        let (a, mut result) =
            (share.scatter(side.of((Side::H, Side::W)), rows, a), share.zeros(side, rows));
        own.product(side, &a, &mut result);
        share.gather(&result, out);
    }

    fn dense(&self, dense: &'a Dense, side: Side) -> DenseOperand<'_, T> {
        let packed = match &self.form {
            Form::Packed(packed) => packed[side as usize].as_deref(),
            _ => None,
        };
        DenseOperand::new(dense, self.v.unit.recip(), side, packed)
    }

    /// `out` = A·Vᵀ for W's side, and A·V for H's.
    pub fn product(&self, side: Side, a: &WideMatrix<T>, out: &mut WideMatrix<T>) {
        assert_eq!((a.rows(), out.all_cols()), (out.rows(), self.v.width(side)));
        let is_single = size_of::<T>() == size_of::<f32>();
        if let Some(multiplier) = self.v.multiplier
            && let Some(product) = multiplier.product(side, &a.cast(), self.v.unit, is_single)
        {
            *out = product.cast();
            return;
        }
        if let Some(product) = self.stacked_product(side, a) {
            *out = product;
            return;
        }
        let Extent::OnLeader(share) = self.v.extent else {
            self.any_product(side, a, None, out);
            return;
        };
        let rank = self.v.rank;
        let asked =
            Multiplication { side, rows: a.rows(), rank, is_single, is_packed: self.is_packed() };
        share.group.send_command(&<Order>::Multiply(asked));
        share.group.abort_on_unwind(|| Self::multiply_share(share, asked, Some((a, out))));
    }

    /// Forms the product together with the other runs of this run's stack. Returns `None` if the
    /// caller must form it alone.
    fn stacked_product(&self, side: Side, a: &WideMatrix<T>) -> Option<WideMatrix<T>> {
        let (Scaled { matrix, unit, extent, stack, .. }, rank) = (self.v, a.rows());
        let is_whole = matches!(extent, Extent::Whole) && !matches!(matrix, Matrix::Streamed(_));
        let member = stack.filter(|_| is_whole && !matches!(self.form, Form::Masks(_)))?;
        // Products of another height are those of an SVD start. It cannot be cancelled midway, so
        // it must not be held up by waiting for other runs.
        if rank != self.v.rank {
            return None;
        }
        let kind = Kind {
            v: (std::ptr::from_ref(*matrix).addr(), *unit),
            is_sparse: matrix.is_sparse(),
            is_packed: self.is_packed(),
            side,
            rank,
            real: size_of::<T>(),
        };
        member.product(kind, a, |stack| {
            let mut out = WideMatrix::zeros(stack.rows(), self.v.width(side));
            self.of_matrix(side, (stack, rank), None, &mut out);
            out
        })
    }

    /// Like [`Self::product`], but with each cell of V first divided as `ratio` says.
    pub fn ratio_product(
        &self,
        side: Side,
        a: &WideMatrix<T>,
        ratio: Ratio<T>,
        out: &mut WideMatrix<T>,
    ) -> RatioSums {
        self.any_product(side, a, Some(ratio), out)
    }

    /// If V is streamed and [`Self::both_products`] can be used, returns the side whose factor has
    /// a column for each line of V's blocks.
    pub fn fused_side(&self) -> Option<Side> {
        match (self.v.extent, self.v.matrix) {
            (Extent::Whole, matrix @ Matrix::Streamed(blocks)) if has_whole_panels(matrix) => {
                Some(side_of(blocks))
            }
            (Extent::OwnShare(share), _) if share.all_can_fuse => Some(share.along()),
            _ => None,
        }
    }

    /// Forms both products in a fused pass, which reads each block of V only once.
    ///
    /// For each block, it multiplies by `a` to get the block's columns of the product for the
    /// [fused side](Self::fused_side). `update` turns those into the new columns of that side's
    /// factor, which then go into the other side's product. Every block begins at the start of a
    /// panel.
    pub fn both_products(
        &self,
        a: &WideMatrix<T>,
        [along, across]: [ProductInto<T>; 2],
        update: Update<T>,
    ) -> [RatioSums; 2] {
        let Matrix::Streamed(blocks) = self.v.matrix else { panic!("V is not streamed") };
        let with_sums = [along.ratio, across.ratio].map(|ratio| ratio.is_some_and(|r| r.with_sums));
        let products =
            [ProductInto { out: along.out, ..along }, ProductInto { out: across.out, ..across }];
        let sums = self.in_pass(blocks, |pass| pass.both_products(a, products, update));
        [
            ratio::over_group(a, along.out, with_sums[0].then_some(sums[0])),
            ratio::over_group(along.out, across.out, with_sums[1].then_some(sums[1])),
        ]
    }

    /// Calls `work` with a pass over the blocks of a streamed V, in the opposite direction to the
    /// last pass.
    fn in_pass<R>(&self, blocks: &Blocks, work: impl FnOnce(Pass<T>) -> R) -> R {
        let of_block = &|at, block: &Matrix, side, a: &WideMatrix<T>, product: ProductInto<T>| {
            let block = self.v.of_block(at, block);
            Operand::in_place(&block).of_matrix(side, (a, a.rows()), product.ratio, product.out)
        };
        work(Pass { blocks, backwards: self.v.alternate_direction(), of_block })
    }

    /// Forms a product with or without a `ratio`. If this process has only a share of V, the result
    /// is then summed over the group.
    fn any_product(
        &self,
        side: Side,
        a: &WideMatrix<T>,
        ratio: Option<Ratio<T>>,
        out: &mut WideMatrix<T>,
    ) -> RatioSums {
        let one = (a, a.rows());
        let Extent::OwnShare(share) = self.v.extent else {
            return self.of_matrix(side, one, ratio, out);
        };
        // A share holds its lines as rows, whether they are rows or columns of V.
        let side = if side == share.along() { Side::W } else { Side::H };
        let sums = self.of_matrix(side, one, ratio, out);
        ratio::over_group(a, out, ratio.is_some_and(|ratio| ratio.with_sums).then_some(sums))
    }

    /// Forms a product with the matrix that this process holds. `a` is one factor of the given
    /// rank, or several such factors stacked.
    fn of_matrix(
        &self,
        side: Side,
        with_rank @ (a, _): (&WideMatrix<T>, usize),
        ratio: Option<Ratio<T>>,
        out: &mut WideMatrix<T>,
    ) -> RatioSums {
        match (self.v.matrix, &self.form, ratio) {
            (Matrix::Sparse(v), ..) => {
                return self.v.sparse_product(v, side, with_rank, ratio, out);
            }
            (Matrix::Streamed(blocks), ..) => {
                return self
                    .in_pass(blocks, |pass| pass.product(side, a, ProductInto { ratio, out }));
            }
            (Matrix::Dense(dense), _, Some(ratio)) => {
                return ratio::dense(Some(&self.dense(dense, side)), a, ratio, out);
            }
            (Matrix::Dense(_), Form::Masks(masks), None) => masks[side as usize].product(a, out),
            (Matrix::Dense(dense), _, None) => self.dense(dense, side).product(with_rank, out),
        }
        RatioSums::default()
    }
}
