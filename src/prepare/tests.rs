//! The formulas are checked against NumPy and scikit-learn in `tests/interop/test_prepare.py`.

use proptest::prelude::*;
use strum::VariantArray;

use super::*;
use crate::factorize::{Preparation, Request, Scale, TopFeatures};
use crate::kernels::Side;
use crate::matrix::{Dense, Matrix, Sparse};
use crate::testing::seeded;

/// Returns the kept features and the scaled matrix, which still includes the features that are not
/// kept.
fn prepared(
    v: &Matrix,
    features: Side,
    missing_cells: MissingCells,
    preparation: Preparation,
) -> (Vec<usize>, Dense) {
    let table = Table { v, features, missing_cells };
    let learned = Statistics::learn(&table, None, preparation);
    let stored = Statistics::from_matrix(learned.to_matrix()).unwrap();
    assert_eq!(stored, learned);
    let scaling = Scaling::new(&stored, &table, None).unwrap();
    let scaled = scaling.apply(v.clone(), |row, col| (row, col));
    (scaling.kept, if features == Side::W { scaled } else { scaled.transposed() }.into_dense())
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn neither_storage_nor_orientation_matters_and_no_number_is_lost(
        cells in prop::collection::vec(prop_oneof![4 => Just(0.0), 1 => Just(f64::NAN), 1 => Just(1e-130), 1 => Just(1e130), 6 => 0.0..9.0], 30),
        scale in prop::sample::select(Scale::VARIANTS),
        count in 1..8_usize,
        (blanks_are_zeros, zeros_are_missing) in prop::sample::select(&[(false, false), (true, false), (false, true)][..]),
    ) {
        let preparation = Preparation { top_features: TopFeatures::Count(count), scale, ..Request::default().preparation() };
        let (missing_cells, dense) = (MissingCells { blanks_are_zeros, zeros_are_missing }, Matrix::Dense(Dense::new(6, 5, cells)));
        let sparse = Matrix::Sparse(Sparse::from_entries(dense.shape(), dense.entries()));
        let (kept, expected) = prepared(&dense, Side::W, missing_cells, preparation);
        prop_assert_eq!(kept.len(), count.min(6));
        for (v, features) in [(sparse.clone(), Side::W), (sparse.transposed(), Side::H), (dense.transposed(), Side::H)] {
            let (also_kept, found) = prepared(&v, features, missing_cells, preparation);
            prop_assert_eq!(&also_kept, &kept);
            for (row, col, value) in dense.entries().filter(|(row, ..)| kept.contains(row)) {
                let (expected, found) = (expected.get(row, col), found.get(row, col));
                prop_assert_eq!((found.is_nan(), found.is_infinite()), (value.is_nan(), false));
                prop_assert!(value.is_nan() || (found - expected).abs() <= 1e-12 * expected);
            }
        }
    }
}
