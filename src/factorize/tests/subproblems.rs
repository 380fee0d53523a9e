//! Every subproblem solver against the optimum found by trying every passive set.

use ndarray::{Array1, Axis};
use ndarray_linalg::LeastSquaresSvd;

use super::*;
use crate::factorize::objective::{Domain, Subproblem};
use crate::factorize::solvers::{Budget, Halt, subproblem_solver};
use crate::kernels::{Side, WideMatrix};
use crate::testing::{assert_close, sparse, to_array, uniform};

/// Returns A and B of a problem min ½‖B − AX‖² whose solution has both zero and positive entries.
/// Odd seeds give a singular AᵀA.
fn problem(seed: u64) -> (Array2<f64>, Array2<f64>) {
    let rank = 3 + seed as usize % 4;
    let mut a = uniform(12, rank, seed).mapv(|value| value * value);
    match seed % 8 {
        1 => a.column_mut(1).fill(0.0),
        3 => a.column_mut(2).assign(&uniform(12, rank, seed).column(0).mapv(|value| value * value)),
        5 => {
            let sum = &a.column(0) + &a.column(1);
            a.column_mut(2).assign(&sum);
        }
        7 => a = a.select(Axis(0), &[0, 1, 2]),
        _ => {}
    }
    let b = uniform(a.nrows(), 37, 1000 + seed).mapv(|value| value.powi(3));
    (a, b)
}

fn objective(a: &Array2<f64>, b: &Array2<f64>, x: &Array2<f64>) -> f64 {
    0.5 * norm(&(b - &a.dot(x))).powi(2)
}

/// The least objective over all passive sets whose least squares solution is feasible.
/// With `summed`, each column of X must also add up to one.
fn enumerated_optimum(a: &Array2<f64>, b: &Array2<f64>, summed: bool) -> f64 {
    let best_for = |b: Array1<f64>| {
        let candidates = (usize::from(summed)..1 << a.ncols()).filter_map(|set| {
            let mut chosen: Vec<usize> = (0..a.ncols()).filter(|k| set >> k & 1 == 1).collect();
            // Under the sum, the last variable is one minus the others.
            let last =
                if summed { a.column(chosen.pop()?).to_owned() } else { Array1::zeros(b.len()) };
            let (a, b) =
                (a.select(Axis(1), &chosen) - last.view().insert_axis(Axis(1)), &b - &last);
            let x = if chosen.is_empty() {
                Array1::zeros(0)
            } else {
                a.least_squares(&b).unwrap().solution
            };
            let feasible =
                x.iter().all(|&x| (0.0..1e6).contains(&x)) && (!summed || x.sum() <= 1.0);
            feasible.then(|| 0.5 * (b - a.dot(&x)).mapv(|value| value * value).sum())
        });
        candidates.fold(f64::INFINITY, f64::min)
    };
    b.columns().into_iter().map(|column| best_for(column.to_owned())).sum()
}

fn subproblem_solvers() -> impl Iterator<Item = Solver> {
    solvers().filter(|solver| solver.supports(Feature::FixedFactor))
}

fn solve(solver: Solver, a: &Array2<f64>, b: &Array2<f64>, max_iterations: u64) -> Array2<f64> {
    let sub = Subproblem::<f64>::new(
        a.t().dot(a),
        WideMatrix::from_array(&a.t().dot(b)),
        Domain::Nonnegative,
    );
    let mut x = WideMatrix::from_array(&uniform(a.ncols(), b.ncols(), 77));
    let budget = Budget {
        tolerance: 1e-12,
        max_iterations,
        halt: Halt { cancel: &false.into(), deadline: None },
    };
    subproblem_solver(solver, &solver.default_options(true), &x)
        .unwrap()
        .solve(&sub, &mut x, &budget);
    to_array(&x)
}

/// How far above the optimum each method may end, as a share of ½‖B‖².
fn tolerance(solver: Solver) -> f64 {
    match solver {
        // These converge sublinearly, or with the condition number of Q.
        Solver::Mu | Solver::FnmaI => 1e-6,
        Solver::Dikin => 1e-5,
        Solver::AdiNewton => 1e-10,
        _ => 1e-12,
    }
}

#[test]
fn every_solver_reaches_the_enumerated_optimum() {
    let mut misses = Vec::new();
    for seed in 0..24 {
        let (a, b) = problem(seed);
        let optimum = enumerated_optimum(&a, &b, false);
        for solver in subproblem_solvers() {
            let x = solve(solver, &a, &b, if solver == Solver::Dikin { 2000 } else { 20_000 });
            assert!(x.iter().all(|&x| x >= 0.0), "{solver}, seed {seed}");
            let excess = (objective(&a, &b, &x) - optimum) / (0.5 * norm(&b).powi(2));
            if excess.abs() > tolerance(solver) {
                misses.push(format!("{solver}, seed {seed}: {excess:.1e}"));
            }
        }
    }
    assert!(misses.is_empty(), "{misses:#?}");
}

#[test]
fn the_monotone_solvers_never_climb() {
    use Solver::*;
    for seed in 0..8 {
        let (a, b) = problem(seed);
        for solver in [Mpbb, GpsrBb, Pg, Mu, Hals, FnmaE, FnmaI, Cg, Dikin] {
            let values: Vec<f64> =
                (0..25).map(|count| objective(&a, &b, &solve(solver, &a, &b, count))).collect();
            assert!(
                values.is_sorted_by(|before, after| after <= &(before * (1.0 + 1e-13))),
                "{solver}: {values:?}"
            );
        }
    }
}

#[test]
fn the_nonmonotone_searches_climb_only_within_their_memory() {
    for solver in [Solver::Apbb1, Solver::Apbb2, Solver::Apbb3] {
        let mut climbs = 0;
        for seed in 0..8 {
            let (a, b) = problem(seed);
            let values: Vec<f64> =
                (0..40).map(|count| objective(&a, &b, &solve(solver, &a, &b, count))).collect();
            for k in 1..values.len() {
                let reference = values[k.saturating_sub(11)..k].iter().copied().fold(0.0, f64::max);
                assert!(values[k] <= reference * (1.0 + 1e-13), "{solver}, seed {seed}, step {k}");
                climbs += usize::from(values[k] > 1.001 * values[k - 1]);
            }
        }
        assert!(climbs > 0, "{solver} is monotone");
    }
}

#[test]
fn a_fixed_factor_gives_the_same_optimum_through_a_whole_fit() {
    let (a, b) = problem(2);
    for theta in [0.0, 0.3] {
        let smoothed = a.dot(&smoothing(a.ncols(), theta));
        let optimum = enumerated_optimum(&smoothed, &b, false);
        for solver in subproblem_solvers() {
            let request = Request { solver, theta, ..Request::at_rank(a.ncols()) };
            let fixed_w =
                Given { w: Some(dense(&a)), h: None, fixed: Some(Side::W), ..Given::default() };
            let fixed_h = Given {
                w: None,
                h: Some(dense(&a.t().to_owned())),
                fixed: Some(Side::H),
                ..Given::default()
            };
            let for_h = fit_matrix(&sparse(&b), &fixed_w, &request);
            let for_w = fit_matrix(&Matrix::Dense(dense(&b.t().to_owned())), &fixed_h, &request);
            assert_eq!((&for_h.w, for_w.h.t()), (&a, a.view()));
            for (x, result) in [(for_h.h, for_h.result), (for_w.w.t().to_owned(), for_w.result)] {
                assert!(result.converged, "{solver}");
                assert!(
                    (objective(&smoothed, &b, &x) / result.objective - 1.0).abs() < 1e-10,
                    "{solver}"
                );
                assert!(
                    (result.objective / optimum - 1.0).abs() < 10.0 * tolerance(solver),
                    "{solver}: {result:?}"
                );
            }
        }
    }
}

#[test]
fn columns_that_sum_to_one_reach_the_enumerated_optimum() {
    for seed in 0..8 {
        let (a, b) = problem(seed);
        let optimum = enumerated_optimum(&a, &b, true);
        for solver in solvers().filter(|solver| solver.supports(Feature::SumToOne)) {
            let request =
                Request { solver, sum_to_one: SumToOne::HColumns, ..Request::at_rank(a.ncols()) };
            let given =
                Given { w: Some(dense(&a)), h: None, fixed: Some(Side::W), ..Given::default() };
            let found = fit_matrix(&Matrix::Dense(dense(&b)), &given, &request);
            assert_close(
                &Array2::ones((1, a.ncols())).dot(&found.h),
                &Array2::ones((1, 37)),
                1e-14,
            );
            assert!(
                (objective(&a, &b, &found.h) / optimum - 1.0).abs() < 1e-9,
                "{solver}, seed {seed}"
            );
        }
    }
}

#[test]
fn the_exact_methods_meet_the_kkt_conditions_on_overlapping_peaks() {
    for (rank, width) in [(20, 0.1), (40, 0.06)] {
        let peak = |(i, k): (usize, usize)| {
            (-((i as f64 / 99.0 - k as f64 / (rank - 1) as f64) / width).powi(2)).exp()
        };
        let a = Array2::from_shape_fn((100, rank), peak);
        let b = a.dot(&uniform(rank, 40, 1).mapv(|x| x.powi(4))) + uniform(100, 40, 2) * 0.05;
        for solver in
            [Solver::ActiveSet, Solver::ActiveSetGroup, Solver::ActiveSetUpdate, Solver::Bpp]
        {
            let x = solve(solver, &a, &b, 1);
            let g = a.t().dot(&(a.dot(&x) - &b));
            assert!(x.iter().zip(&g).all(|(&x, &g)| x >= 0.0 && x.min(g).abs() < 1e-6), "{solver}");
        }
    }
}
