//! Each kernel against plain loops or BLAS, in both precisions and on every instruction set.

use std::sync::atomic::{AtomicUsize, Ordering};

use ndarray::{Array2, Axis, array};
use proptest::prelude::*;

use super::cores::parallel;
use super::vector::LANES;
use super::*;
use crate::matrix::Matrix;
use crate::testing::{assert_close, dense, norm, seeded, sparse, streamed, to_array, uniform};

fn on_every_instruction_set(check: impl Fn()) {
    for instructions in Instructions::available() {
        Cores::new(3, instructions).run(&check);
    }
}

fn tolerance<T: Real>() -> f64 {
    30.0 * T::epsilon().wide()
}

fn check_products<T: Real>(v: &Array2<f64>, rank: usize) {
    for matrix in [Matrix::Dense(dense(v)), sparse(v)] {
        check_products_of::<T>(&matrix, v, rank);
    }
}

fn check_products_of<T: Real>(matrix: &Matrix, v: &Array2<f64>, rank: usize) {
    let scaled = Scaled::new(matrix, rank);
    for operand in [Operand::<T>::packed(&scaled), Operand::in_place(&scaled)] {
        check_operand(&operand, v, rank);
    }
}

fn check_operand<T: Real>(operand: &Operand<T>, v: &Array2<f64>, rank: usize) {
    for (side, right) in [(Side::W, v.t()), (Side::H, v.view())] {
        let a = uniform(rank, right.nrows(), 7);
        // Whatever was there must be overwritten.
        let mut out = WideMatrix::from_fn(rank, right.ncols(), |_, _| f64::NAN);
        operand.product(side, &WideMatrix::from_array(&a), &mut out);
        let expected = a.dot(&right) / operand.v.unit;
        assert_close(&to_array(&out), &expected, tolerance::<T>());
        assert!((out.norm() / norm(&expected) - 1.0).abs() < 1e-4, "padding is not zero");
    }
}

fn check_gram_and_multiply<T: Real>(rank: usize, cols: usize) {
    let (x, a) = (uniform(rank, cols, 1), uniform(rank + 2, rank, 2));
    let wide = WideMatrix::<T>::from_array(&x);
    assert_close(&gram(&wide), &x.dot(&x.t()), tolerance::<T>());
    let y = uniform(rank / 2 + 1, cols, 3);
    assert_close(&cross(&wide, &WideMatrix::from_array(&y)), &x.dot(&y.t()), tolerance::<T>());
    let mut out = WideMatrix::zeros(rank + 2, cols);
    multiply(&WideMatrix::from_array(&a), &wide, &mut out);
    assert_close(&to_array(&out), &a.dot(&x), tolerance::<T>());
}

fn check_sweep<T: Real>(rank: usize) {
    let a = uniform(3 * rank, rank, 3) - 0.3;
    let (q, c) = (a.t().dot(&a), a.t().dot(&uniform(3 * rank, LANES, 4)));
    let before = uniform(rank, LANES, 5) / rank as f64;
    let mut expected = before.clone();
    for k in 0..rank {
        let step = (&c.row(k) - &q.row(k).dot(&expected)) / q[[k, k]];
        expected.row_mut(k).zip_mut_with(&step, |x, step| *x = (*x + step).max(0.0));
    }
    let mut sweeper = Sweeper::<T>::new(rank);
    sweeper.prepare(&q);
    let mut x = WideMatrix::from_array(&before);
    let moved = sweeper.sweep(WideMatrix::from_array(&c).panel(0), &mut x.vectors);
    assert_close(&to_array(&x), &expected, 10.0 * tolerance::<T>());
    assert!((moved.sqrt() / norm(&(expected - before)) - 1.0).abs() < 1e-4);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn products_match_blas(rows in 1..150_usize, cols in 1..150_usize, rank in 1..140_usize) {
        let mut v = uniform(rows, cols, 6).mapv(|value| if value < 0.6 { 0.0 } else { 9.0 * value });
        v[[0, 0]] = 1.0;
        on_every_instruction_set(|| {
            check_products::<f32>(&v, rank);
            check_products::<f64>(&v, rank);
        });
    }

    #[test]
    fn small_products_match_blas(rank in 1..70_usize, cols in 1..1500_usize) {
        on_every_instruction_set(|| {
            check_gram_and_multiply::<f32>(rank, cols);
            check_gram_and_multiply::<f64>(rank, cols);
        });
    }

    #[test]
    fn empty_lines_are_those_that_sum_to_zero(rows in 1..150_usize, cols in 1..90_usize, by_rows: bool, seed: u64) {
        let draws = uniform(rows, cols, seed);
        // The blocks of a streamed matrix store small counts in fewer bytes than fractions, so V
        // has rows of each kind.
        let v = Array2::from_shape_fn((rows, cols), |(i, j)| match (draws[[i, j]], 3 * i / rows) {
            (draw, _) if draw < 0.98 => 0.0,
            (draw, 0) => (255.0 * draw).ceil(),
            (draw, 1) => (65535.0 * draw).ceil(),
            (draw, _) => draw,
        });
        let empty = |axis| {
            let sums = v.sum_axis(Axis(axis));
            Vec::from_iter((0..sums.len()).filter(|&line| sums[line] == 0.0))
        };
        for held in [Matrix::Dense(dense(&v)), sparse(&v)] {
            prop_assert_eq!(empty_lines(&streamed(&held, by_rows)), (empty(1), empty(0)));
            prop_assert_eq!(empty_lines(&held), (empty(1), empty(0)));
        }
    }

    #[test]
    fn a_sweep_is_coordinate_descent(rank in 1..70_usize) {
        on_every_instruction_set(|| {
            check_sweep::<f32>(rank);
            check_sweep::<f64>(rank);
        });
    }
}

#[test]
fn products_whose_sums_are_split_match_blas() {
    let v = uniform(3001, 70, 8);
    on_every_instruction_set(|| {
        check_products::<f32>(&v, 13);
        check_products::<f64>(&v, 13);
    });
}

/// The rank decides how a factor's columns are padded, and which instruction set is used.
#[test]
fn sparse_products_match_blas_at_every_low_rank() {
    let v = uniform(45, 70, 8).mapv(|value| (value - 0.7).max(0.0));
    on_every_instruction_set(|| {
        for rank in 1..=41 {
            check_products_of::<f32>(&sparse(&v), &v, rank);
            check_products_of::<f64>(&sparse(&v), &v, rank);
        }
    });
}

#[test]
fn sparse_products_in_bands_match_blas() {
    let tall = uniform(3001, 40, 8).mapv(|value| (value - 0.7).max(0.0));
    for v in [tall.t().to_owned(), tall] {
        on_every_instruction_set(|| check_products::<f32>(&v, 130));
    }
}

/// These matrices are large enough for H's product to scatter. The second is also cut into bands,
/// and both are tried with values in `f32` and in `f64`.
#[test]
fn sparse_products_without_a_transposed_copy_match_blas() {
    for (rows, cols, rank) in [(9000, 45, 5), (2600, 700, 450)] {
        let v = uniform(rows, cols, 8).mapv(|value| (value - 0.2).max(0.0));
        for mut matrix in [sparse(&v), sparse(&v.mapv(|value| f64::from(value as f32)))] {
            matrix.values_mut().narrow();
            let Matrix::Sparse(entries) = &matrix else { unreachable!() };
            assert!(products::is_scattered(entries, rank), "{rows}×{cols}");
            Cores::new(2, Instructions::best()).run(|| check_products_of::<f32>(&matrix, &v, rank));
        }
    }
    let v = uniform(9000, 45, 9);
    on_every_instruction_set(|| check_products_of::<f64>(&sparse(&v), &v, 37));
}

/// Checks that five runs that stack their products get the same bits as each gets alone.
fn check_stack<T: Real>(matrix: &Matrix, rank: usize, instructions: Instructions) {
    let (cores, stack) = (&Cores::new(2, instructions), Stack::default());
    let products = |run: u64, member: Option<StackMember>| {
        let mut scaled = Scaled::new(matrix, rank);
        scaled.stack = member.as_ref();
        [Side::W, Side::H].map(|side| {
            let (width, depth) = side.first(matrix.shape());
            let mut out = WideMatrix::<T>::zeros(rank, width);
            let a = WideMatrix::from_array(&uniform(rank, depth, run));
            Operand::in_place(&scaled).product(side, &a, &mut out);
            out.cast::<f64>()
        })
    };
    std::thread::scope(|scope| {
        for (run, member) in (0..).zip([(); 5].map(|()| stack.join())) {
            scope.spawn(move || {
                let [found, alone] =
                    cores.run(|| [products(run, Some(member)), products(run, None)]);
                assert!(found == alone, "rank {rank} with {}", instructions.name());
            });
        }
    });
}

#[test]
fn a_stacked_product_has_the_bits_of_a_single_one() {
    let thin = |rows, cols, zeros: f64| uniform(rows, cols, 8).mapv(|x| (x - zeros).max(0.0));
    let (gathered, in_bands) = (sparse(&thin(150, 90, 0.6)), sparse(&thin(10, 20_000, 0.9)));
    let (scattered, split) =
        (sparse(&thin(3000, 45, 0.2)), Matrix::Dense(dense(&thin(9000, 200, 0.0))));
    for instructions in Instructions::available() {
        for rank in 1..=33 {
            check_stack::<f32>(&gathered, rank, instructions);
            check_stack::<f64>(&gathered, rank, instructions);
        }
    }
    for (matrix, rank) in
        [&in_bands, &scattered, &split].into_iter().flat_map(|v| [(v, 7), (v, 20)])
    {
        check_stack::<f32>(matrix, rank, Instructions::best());
    }
}

#[test]
fn a_scatter_rounds_alike_in_waves_of_any_size() {
    let (v, w) =
        (sparse(&uniform(9000, 45, 9)), WideMatrix::<f32>::from_array(&uniform(5, 9000, 1)));
    let on = |threads| {
        let (scaled, mut out) = (Scaled::new(&v, 5), WideMatrix::zeros(5, 45));
        Cores::new(threads, Instructions::best())
            .run(|| Operand::in_place(&scaled).product(Side::H, &w, &mut out));
        out
    };
    assert_eq!([on(1), on(3)], [on(40), on(40)]);
}

#[test]
fn a_missing_entry_of_a_sparse_matrix_reads_as_zero() {
    let mut v = uniform(70, 50, 8);
    let mut matrix = sparse(&v);
    matrix.set(33, 7, f64::NAN);
    v[[33, 7]] = 0.0;
    check_products_of::<f64>(&matrix, &v, 6);
}

#[test]
fn ratio_products_match_plain_loops_in_every_layout() {
    for (rows, cols, rank) in [(9000, 45, 5), (38, 5000, 3), (2600, 700, 450)] {
        let v = uniform(rows, cols, 3).mapv(|value| (value - 0.2).max(0.0));
        let (w, h) = (uniform(rank, rows, 4), uniform(rank, cols, 5));
        for matrix in [Matrix::Dense(dense(&v)), sparse(&v)] {
            let scaled = Scaled::new(&matrix, rank);
            let ratios = &v / scaled.unit / w.t().dot(&h);
            let overlap = (&v / scaled.unit * w.t().dot(&h)).sum();
            for (side, x, a, right) in
                [(Side::W, &w, &h, ratios.t()), (Side::H, &h, &w, ratios.view())]
            {
                let (x, mut out) =
                    (&WideMatrix::from_array(x), WideMatrix::zeros(rank, right.ncols()));
                let ratio = Ratio { x, divisor: Divisor::Fit, floor: 1e-30, with_sums: true };
                let sums = Operand::<f64>::packed(&scaled).ratio_product(
                    side,
                    &WideMatrix::from_array(a),
                    ratio,
                    &mut out,
                );
                assert_close(&to_array(&out), &a.dot(&right), 1e-12);
                assert!((sums.overlap / overlap - 1.0).abs() < 1e-12);
            }
        }
    }
}

#[test]
fn products_with_a_mask_match_blas() {
    for (rows, cols, height) in [(97, 131, 24), (2500, 101, 70)] {
        let ones = uniform(rows, cols, 2).mapv(|value| f64::from(value < 0.7));
        let matrix = Matrix::Dense(dense(&ones));
        on_every_instruction_set(|| {
            let scaled = Scaled::new(&matrix, height);
            check_operand(&Operand::<f32>::masking(&scaled, height).unwrap(), &ones, height);
            check_operand(&Operand::<f64>::masking(&scaled, height).unwrap(), &ones, height);
        });
    }
}

#[test]
fn the_transpose_on_all_cores_is_the_plain_one() {
    let v = uniform(1500, 90, 4).mapv(|value| (value - 0.5).max(0.0));
    for matrix in [Matrix::Dense(dense(&v)), sparse(&v)] {
        on_every_instruction_set(|| assert_eq!(transposed(&matrix), matrix.transposed()));
    }
}

#[test]
fn eigenvectors_and_their_values_give_the_matrix_back() {
    for size in [1, 2, 9, 70] {
        let half = uniform(size, size, 5) - 0.4;
        let matrix = &half + &half.t();
        let (values, vectors) = symmetric_eigen(&matrix).unwrap();
        assert!(values.iter().is_sorted());
        assert_close(&(&vectors * &values).dot(&vectors.t()), &matrix, 1e-13);
    }
}

#[test]
fn gram_matrices_of_high_rank_match_blas() {
    on_every_instruction_set(|| check_gram_and_multiply::<f64>(301, 700));
}

#[test]
fn the_residual_of_a_nearly_exact_fit_keeps_its_digits() {
    // Multiples of 2⁻⁴ multiply exactly, so the residual is exactly the one planted cell.
    let coarse = |x: Array2<f64>| x.mapv(|value| (value * 4.0).floor() / 16.0);
    let (mut w, mut h) = (coarse(uniform(3, 90, 1)), coarse(uniform(3, 70, 2)));
    w.column_mut(0).assign(&array![1.0, 0.0, 0.0]);
    h[[0, 0]] = 1.0;
    let mut v = w.t().dot(&h);
    let planted = 2_f64.powi(-40);
    v[[5, 9]] += planted;
    for matrix in [Matrix::Dense(dense(&v)), sparse(&v)] {
        on_every_instruction_set(|| {
            let (w, h) = (WideMatrix::from_array(&w), WideMatrix::from_array(&h));
            let found = residual_squared(&Scaled::new(&matrix, 3), &w, &h).sqrt();
            assert!((found / planted - 1.0).abs() < 1e-6, "{found:e}");
        });
    }
}

#[test]
fn jobs_that_share_cores_each_do_every_task_once() {
    let cores = Cores::new(4, Instructions::best());
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                cores.run(|| {
                    for tasks in (1..=300).cycle().take(2000) {
                        let done: Vec<_> = (0..tasks).map(|_| AtomicUsize::new(0)).collect();
                        parallel(tasks, usize::MAX, &|task| {
                            done[task].fetch_add(1, Ordering::Relaxed);
                        });
                        assert!(done.into_iter().all(|count| count.into_inner() == 1));
                    }
                });
            });
        }
    });
}

#[test]
fn a_panic_in_a_task_reaches_its_job_and_spares_the_helpers() {
    let cores = Cores::new(2, Instructions::best());
    let failing = || cores.run(|| parallel(8, usize::MAX, &|task| assert_ne!(task, 7)));
    assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(failing)).is_err());
    cores.run(|| check_gram_and_multiply::<f64>(20, 2000));
}

proptest! {
    #![proptest_config(seeded())]
    #[test]
    fn the_logarithm_matches_the_standard_librarys(exponent in -80.0..80.0_f64, near_one in 0.5..2.0_f64) {
        for x in [exponent.exp(), near_one] {
            prop_assert!((x.logarithm() - x.ln()).abs() <= 4.0 * f64::EPSILON * x.ln().abs());
            let x = x as f32;
            prop_assert!((x.logarithm() - x.ln()).abs() <= 4.0 * f32::EPSILON * x.ln().abs());
        }
        prop_assert!(0.0_f32.logarithm().is_finite() && 0.0_f64.logarithm().is_finite());
    }
}

#[test]
fn the_exponential_has_nearly_all_its_digits() {
    for power in (-7000..7000).map(|step| f64::from(step) / 10.003) {
        assert!((power.exponential() / power.exp() - 1.0).abs() < 2e-13, "{power}");
        let narrow = power as f32 / 10.0;
        assert!((narrow.exponential() / narrow.exp() - 1.0).abs() < 1e-5, "{narrow}");
    }
    assert!(1e4_f64.exponential().is_normal() && (-1e4_f64).exponential().is_normal());
}
