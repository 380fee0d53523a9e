//! The two factors, as the two products with V.

/// Which factor a product is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// A·Vᵀ, which has the shape of Wᵀ.
    W,
    /// A·V, which has the shape of H.
    H,
}
