//! The two operations of a projected gradient method, choosing a direction and moving along it, and
//! the bookkeeping that several such methods share.
//!
//! The objective is quadratic, so one product Q·D gives its value anywhere along D (Han, equation
//! 3.18) and the next gradient as well.

use std::collections::VecDeque;

use crate::factorize::objective::{Domain, Subproblem};
use crate::kernels::{Real, WideMatrix, zip};

/// The bounds on a Barzilai-Borwein step, the same in all the papers.
pub const SHORTEST_STEP: f64 = 1e-20;
pub const LONGEST_STEP: f64 = 1e20;

/// `numerator / curvature` within the bounds, or the longest step where there is no curvature.
pub fn bb_step(numerator: f64, curvature: f64) -> f64 {
    if curvature > 0.0 {
        (numerator / curvature).clamp(SHORTEST_STEP, LONGEST_STEP)
    } else {
        LONGEST_STEP
    }
}

pub struct Stepper<T> {
    /// The gradient at X.
    pub g: WideMatrix<T>,
    d: WideMatrix<T>,
    qd: WideMatrix<T>,
}

/// The inner products of a direction D.
#[derive(Clone, Copy)]
pub struct Direction {
    /// ⟨∇f, D⟩.
    pub slope: f64,
    /// ⟨D, D⟩.
    pub length_squared: f64,
    /// ⟨D, QD⟩.
    pub curvature: f64,
}

impl Direction {
    /// f(X + αD) − f(X).
    pub fn change(&self, alpha: f64) -> f64 {
        alpha * (self.slope + 0.5 * alpha * self.curvature)
    }

    /// The first of 1, ¼, 1/16, … that passes the Armijo test, f being allowed to rise by `slack`.
    pub fn backtrack(&self, slack: f64, sigma: f64) -> f64 {
        let mut alpha = 1.0;
        while self.change(alpha) > slack + sigma * alpha * self.slope && alpha > 0.0 {
            alpha /= 4.0;
        }
        alpha
    }
}

impl<T: Real> Stepper<T> {
    pub fn new(like: &WideMatrix<T>) -> Self {
        let [g, d, qd] = [(); 3].map(|()| WideMatrix::zeros_like(like));
        Self { g, d, qd }
    }

    /// Computes the gradient at `x`. Returns the projected gradient norm.
    pub fn begin(&mut self, sub: &Subproblem<T>, x: &WideMatrix<T>) -> f64 {
        sub.gradient(x, &mut self.g)
    }

    /// D = P[X − step·∇f] − X.
    pub fn aim(&mut self, sub: &Subproblem<T>, x: &WideMatrix<T>, step: f64) -> Direction {
        let Self { g, d, qd } = self;
        let simple = sub.domain == Domain::Nonnegative;
        if !simple {
            sub.domain.direction(x, g, step, d);
        }
        let sums = sub.passes().along([x, g], simple.then_some(T::of(step)), [d, qd]);
        Direction { slope: sums[0], length_squared: sums[1], curvature: sums[2] }
    }

    /// X ← X + αD, for α in [0, 1]. Returns the new projected gradient norm.
    pub fn advance(&mut self, sub: &Subproblem<T>, x: &mut WideMatrix<T>, alpha: f64) -> f64 {
        let alpha = T::of(alpha);
        let [squares] = zip!([&mut *x, &mut self.g], [&self.d, &self.qd], |[x, g], [d, qd]| {
            *x = (*x + d * alpha).positive();
            *g += qd * alpha;
            [g.projected_at(*x).squared()]
        });
        sub.domain.gradient_norm(x, &mut self.g, squares)
    }
}

/// The last few objective values, for a nonmonotone line search. They are kept as differences from
/// the current value, which stay accurate when the values themselves agree to the last digit.
pub struct History {
    above_current: VecDeque<f64>,
    length: usize,
}

impl History {
    /// Remembers the current value and up to `memory` earlier ones.
    pub fn new(memory: usize) -> Self {
        Self { above_current: VecDeque::new(), length: memory }
    }

    /// How far the largest remembered value is above the current one.
    pub fn slack(&self) -> f64 {
        self.above_current.iter().copied().fold(0.0, f64::max)
    }

    /// Remembers the current value, and makes the value that differs from it by `change` the
    /// current one.
    pub fn push(&mut self, change: f64) {
        self.above_current.push_front(0.0);
        self.above_current.truncate(self.length);
        self.above_current.iter_mut().for_each(|above| *above -= change);
    }
}
