//! The two factors, as the two products with V.

use serde::{Deserialize, Serialize};

/// Which factor a product is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Side {
    /// A·Vᵀ, which has the shape of Wᵀ.
    W,
    /// A·V, which has the shape of H.
    H,
}

impl Side {
    /// Of something for V's rows and something for its columns, this factor's and then the other's.
    pub fn first<T>(self, (rows, cols): (T, T)) -> (T, T) {
        if self == Self::W { (rows, cols) } else { (cols, rows) }
    }

    /// Only this factor's.
    pub fn of<T>(self, both: (T, T)) -> T {
        self.first(both).0
    }
}
