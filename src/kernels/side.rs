//! Names one of the two factors, and with it the product with V that its update needs.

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
    /// Takes a value for V's rows and one for its columns, and returns them with this factor's
    /// first. The rows belong to W and the columns to H.
    pub fn first<T>(self, (rows, cols): (T, T)) -> (T, T) {
        if self == Self::W { (rows, cols) } else { (cols, rows) }
    }

    /// Takes a value for V's rows and one for its columns, and returns this factor's.
    pub fn of<T>(self, both: (T, T)) -> T {
        self.first(both).0
    }
}
