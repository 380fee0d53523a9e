//! The gradient methods against their papers' formulas, written out on plain arrays, step by step.

use ndarray_linalg::SVD;

use super::*;
use crate::factorize::objective::{Domain, Subproblem};
use crate::factorize::solvers::{Budget, Halt, subproblem_solver};
use crate::kernels::WideMatrix;
use crate::testing::{to_array, uniform};

type X = Array2<f64>;
const STEPS: usize = 16;

/// ½⟨X,QX⟩ − ⟨C,X⟩.
struct Quadratic {
    q: X,
    c: X,
}

fn dot(a: &X, b: &X) -> f64 {
    (a * b).sum()
}

impl Quadratic {
    fn value(&self, x: &X) -> f64 {
        0.5 * dot(x, &self.q.dot(x)) - dot(&self.c, x)
    }

    fn gradient(&self, x: &X) -> X {
        self.q.dot(x) - &self.c
    }

    /// P[X − step·∇f(X)].
    fn projected(&self, x: &X, step: f64) -> X {
        (x - self.gradient(x) * step).mapv(|x| x.max(0.0))
    }

    fn lipschitz(&self) -> f64 {
        self.q.svd(false, false).unwrap().1[0]
    }

    /// The largest value at the last `count` points.
    fn highest(&self, points: &[X], count: usize) -> f64 {
        points.iter().rev().take(count).map(|x| self.value(x)).fold(f64::MIN, f64::max)
    }
}

/// The first step length of 1, ¼, 1/16, … that passes the test.
fn backtracked(passes: impl Fn(f64) -> bool) -> f64 {
    (0..60).map(|j| 0.25_f64.powi(j)).find(|&alpha| passes(alpha)).unwrap()
}

/// Han, Algorithms 3.3 to 3.6.
fn pbb(f: &Quadratic, start: X, solver: Solver, memory: usize) -> Vec<X> {
    let mut lambda = 1.0 / f.gradient(&start).fold(0.0_f64, |max, g| max.max(g.abs()));
    let mut points = vec![start];
    for k in 0..STEPS {
        let x = &points[k];
        let (g, d) = (f.gradient(x), f.projected(x, lambda) - x);
        let accepts = |to: &X, alpha: f64| {
            f.value(to) <= f.highest(&points, memory + 1) + 1e-4 * alpha * dot(&g, &d)
        };
        let next = match solver {
            Solver::Apbb1 => f.projected(
                x,
                lambda * backtracked(|alpha| accepts(&f.projected(x, alpha * lambda), alpha)),
            ),
            Solver::Apbb2 => x + &d * backtracked(|alpha| accepts(&(x + &d * alpha), alpha)),
            Solver::Apbb3 if !accepts(&(x + &d), 1.0) => {
                x - &d * (dot(&g, &d) / dot(&d, &f.q.dot(&d)))
            }
            _ => x + &d,
        };
        let (s, y) = (&next - x, f.gradient(&next) - g);
        lambda = dot(&s, &s) / dot(&s, &y);
        points.push(next);
    }
    points
}

/// Huang, Algorithm 1.
fn mpbb(f: &Quadratic, start: X) -> Vec<X> {
    let (mut points, mut alpha) = (vec![start], 1.0);
    for t in 0..STEPS {
        let x = &points[t];
        let z = if t % 2 == 0 { f.projected(x, 1.0 / f.lipschitz()) } else { x.clone() };
        let d = f.projected(&z, alpha) - &z;
        let next = &z + &d * (-0.9 * dot(&f.gradient(&z), &d) / dot(&d, &f.q.dot(&d))).min(1.0);
        let (s, y) = (&next - x, f.gradient(&next) - f.gradient(x));
        alpha = if t % 2 == 0 { dot(&s, &y) / dot(&y, &y) } else { dot(&s, &s) / dot(&s, &y) };
        points.push(next);
    }
    points
}

fn qrpbb(f: &Quadratic, start: X, memory: usize) -> Vec<X> {
    let (mut points, mut zs, mut alpha) = (vec![start], Vec::new(), 1.0);
    for k in 0..STEPS {
        zs.push(f.projected(&points[k], 1.0 / f.lipschitz()));
        let z = &zs[k];
        let d = f.projected(z, alpha) - z;
        let (reference, slope) = (f.highest(&zs, memory + 1), dot(&f.gradient(z), &d));
        points.push(
            z + &d
                * backtracked(|length| {
                    f.value(&(z + &d * length)) <= reference + 1e-4 * length * slope
                }),
        );
        alpha = dot(&d, &d) / dot(&d, &f.q.dot(&d));
    }
    points
}

fn nenmf(f: &Quadratic, start: X) -> Vec<X> {
    let (mut y, mut points, mut a) = (start.clone(), vec![start], 1.0_f64);
    for k in 0..STEPS {
        let (next, next_a) = (f.projected(&y, 1.0 / f.lipschitz()), 0.5 + (0.25 + a * a).sqrt());
        (y, a) = (&next + (&next - &points[k]) * ((a - 1.0) / next_a), next_a);
        points.push(next);
    }
    points
}

/// Chen, Algorithm 1 with (III.6).
fn pg(f: &Quadratic, start: X) -> Vec<X> {
    let (mut points, mut alpha) = (vec![start], 1.0);
    for k in 0..STEPS {
        let x = &points[k];
        let sufficient = |alpha| {
            let to = f.projected(x, alpha);
            f.value(&to) - f.value(x) <= 0.01 * dot(&f.gradient(x), &(&to - x))
        };
        if sufficient(alpha) {
            while sufficient(10.0 * alpha) && f.projected(x, 10.0 * alpha) != f.projected(x, alpha)
            {
                alpha *= 10.0;
            }
        }
        while !sufficient(alpha) {
            alpha /= 10.0;
        }
        points.push(f.projected(x, alpha));
    }
    points
}

#[test]
fn each_gradient_method_takes_the_steps_of_its_paper() {
    use Solver::*;
    let mut searched = Vec::new();
    // A short memory makes the line searches act within these few steps.
    for (seed, memory) in (0..8).zip([0, 1].into_iter().cycle()) {
        let a = uniform(12, 6, seed);
        let f = Quadratic { q: a.t().dot(&a), c: a.t().dot(&uniform(12, 37, seed + 10)) };
        let (start, sub) = (
            uniform(6, 37, seed + 20),
            Subproblem::new(f.q.clone(), WideMatrix::from_array(&f.c), Domain::Nonnegative),
        );
        for solver in [Apbb1, Apbb2, Apbb3, Apbb4, Mpbb, Qrpbb, Nenmf, Pg] {
            let expected = match solver {
                Mpbb => mpbb(&f, start.clone()),
                Qrpbb => qrpbb(&f, start.clone(), memory),
                Nenmf => nenmf(&f, start.clone()),
                Pg => pg(&f, start.clone()),
                _ => pbb(&f, start.clone(), solver, memory),
            };
            if matches!(solver, Apbb1 | Apbb2 | Apbb3)
                && expected != pbb(&f, start.clone(), Apbb4, 0)
            {
                searched.push(solver);
            }
            let options = SolverOptions { memory: Some(memory), ..solver.default_options(true) };
            for (steps, expected) in (0..).zip(&expected) {
                let mut x = WideMatrix::<f64>::from_array(&start);
                let halt = Halt { cancel: &false.into(), deadline: None };
                let budget = Budget { tolerance: 0.0, max_iterations: steps, halt };
                subproblem_solver(solver, &options, &x).unwrap().solve(&sub, &mut x, &budget);
                let distance = norm(&(to_array(&x) - expected)) / norm(&start);
                assert!(distance < 1e-8, "{solver}, seed {seed}, step {steps}: {distance:e}");
            }
        }
    }
    assert!([Apbb1, Apbb2, Apbb3].iter().all(|solver| searched.contains(solver)));
}
