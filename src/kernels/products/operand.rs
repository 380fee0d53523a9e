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

/// How a dense V is read.
enum Form<T> {
    InPlace,
    /// For each side that has room.
    Packed(Arc<[Option<Packed<T>>; 2]>),
    /// Of zeros and ones.
    Masks(Arc<[Mask; 2]>),
    /// Each process has packed its share.
    PackedShares,
}

/// A packed copy of V is always affordable below this many bytes.
const SMALL_COPY: usize = 32 << 20;

impl<'a, T: Real> Operand<'a, T> {
    /// For many products: packs a dense V, in about as much memory again as it takes in `f64`.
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
            // W's side first, because reading it unpacked takes a transposition.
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

    /// For a V of zeros and ones, and products of this height, if there is a quicker way for those.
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

    /// For a few products: reads V where it lies.
    pub fn in_place(v: &'a Scaled<'a>) -> Self {
        Self { v, form: Form::InPlace }
    }

    pub fn is_packed(&self) -> bool {
        !matches!(self.form, Form::InPlace)
    }

    /// The share keeps what is made.
    pub(super) fn pack_share(share: &Share) {
        Operand::<T>::packed(&Scaled::of_share(share, 1));
    }

    /// This process's part in a product of the leader's, which has the `whole` factor and result.
    pub(super) fn multiply_share(
        share: &Share,
        Multiplication { side, rows, rank, is_packed, .. }: Multiplication,
        whole: Option<(&WideMatrix<T>, &mut WideMatrix<T>)>,
    ) {
        let ((a, out), v) = (whole.unzip(), Scaled::of_share(share, rank));
        // The start's products take turns, and so do their directions over a streamed share.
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

    /// `None` unless other runs share it.
    fn stacked_product(&self, side: Side, a: &WideMatrix<T>) -> Option<WideMatrix<T>> {
        let (Scaled { matrix, unit, extent, stack, .. }, rank) = (self.v, a.rows());
        let is_whole = matches!(extent, Extent::Whole) && !matches!(matrix, Matrix::Streamed(_));
        let member = stack.filter(|_| is_whole && !matches!(self.form, Form::Masks(_)))?;
        // An SVD start cannot be cancelled midway, so its taller products do not wait for their turn.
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

    /// The product of [`Self::product`], with V divided cell by cell as `ratio` says.
    pub fn ratio_product(
        &self,
        side: Side,
        a: &WideMatrix<T>,
        ratio: Ratio<T>,
        out: &mut WideMatrix<T>,
    ) -> RatioSums {
        self.any_product(side, a, Some(ratio), out)
    }

    /// The side along V's blocks, if V is streamed and [`Self::both_products`] saves reading it twice.
    pub fn fused_side(&self) -> Option<Side> {
        match (self.v.extent, self.v.matrix) {
            (Extent::Whole, matrix @ Matrix::Streamed(blocks)) if has_whole_panels(matrix) => {
                Some(side_of(blocks))
            }
            (Extent::OwnShare(share), _) if share.all_can_fuse => Some(share.along()),
            _ => None,
        }
    }

    /// The product of `a` for the [visited side](Self::fused_side), and then the other side's with
    /// what `update` makes of that, in one visit to each block. A block begins with a whole panel.
    pub fn both_products(
        &self,
        a: &WideMatrix<T>,
        [along, across]: [ProductInto<T>; 2],
        update: Update<T>,
    ) -> [RatioSums; 2] {
        let Matrix::Streamed(blocks) = self.v.matrix else { panic!("V has no visited side") };
        let with_sums = [along.ratio, across.ratio].map(|ratio| ratio.is_some_and(|r| r.with_sums));
        let products =
            [ProductInto { out: along.out, ..along }, ProductInto { out: across.out, ..across }];
        let sums = self.in_pass(blocks, |pass| pass.both_products(a, products, update));
        [
            ratio::over_group(a, along.out, with_sums[0].then_some(sums[0])),
            ratio::over_group(along.out, across.out, with_sums[1].then_some(sums[1])),
        ]
    }

    fn in_pass<R>(&self, blocks: &Blocks, work: impl FnOnce(Pass<T>) -> R) -> R {
        let of_block = &|at, block: &Matrix, side, a: &WideMatrix<T>, product: ProductInto<T>| {
            let block = self.v.of_block(at, block);
            Operand::in_place(&block).of_matrix(side, (a, a.rows()), product.ratio, product.out)
        };
        work(Pass { blocks, backwards: self.v.alternate_direction(), of_block })
    }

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
        let side = if side == share.along() { Side::W } else { Side::H };
        let sums = self.of_matrix(side, one, ratio, out);
        ratio::over_group(a, out, ratio.is_some_and(|ratio| ratio.with_sums).then_some(sums))
    }

    /// `a` is one factor of this rank, or a stack of them.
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
