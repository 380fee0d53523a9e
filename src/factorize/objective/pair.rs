//! Things that come in twos, one for W and one for H.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

use crate::kernels::{Real, Side, WideMatrix};

pub const SIDES: [Side; 2] = [Side::W, Side::H];

pub fn other(side: Side) -> Side {
    match side {
        Side::W => Side::H,
        Side::H => Side::W,
    }
}

/// One thing for W and one for H.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Pair<X> {
    pub w: X,
    pub h: X,
}

impl<X> Pair<X> {
    pub fn from_fn(mut make: impl FnMut(Side) -> X) -> Self {
        Self { w: make(Side::W), h: make(Side::H) }
    }
}

impl<X> Index<Side> for Pair<X> {
    type Output = X;
    fn index(&self, side: Side) -> &X {
        match side {
            Side::W => &self.w,
            Side::H => &self.h,
        }
    }
}

impl<X> IndexMut<Side> for Pair<X> {
    fn index_mut(&mut self, side: Side) -> &mut X {
        match side {
            Side::W => &mut self.w,
            Side::H => &mut self.h,
        }
    }
}

/// Wᵀ (rank × rows) and H (rank × cols).
pub type Factors<T> = Pair<WideMatrix<T>>;

impl<T: Real> Factors<T> {
    pub fn cast<U: Real>(&self) -> Factors<U> {
        Pair::from_fn(|side| self[side].cast())
    }
}
