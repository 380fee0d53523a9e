//! Sequential quadratic programming on all of W and H; Chu et al. 2004, section 3.1.1.
//!
//! The paper leaves the method to a library. This is the usual one: a dense BFGS model of the
//! Hessian with Powell's damping, minimised under the bounds, and then an Armijo search.

use ndarray::{Array1, Array2, Axis};

use super::{components_to_keep, conclude, gradient, live_components, try_projected};
use crate::factorize::objective::{Factors, Pair, SIDES};
use crate::factorize::solvers::halt::Halt;
use crate::factorize::solvers::method::Method;
use crate::factorize::solvers::nnls::Budget;
use crate::factorize::solvers::nnls::active_set::ActiveSet;
use crate::factorize::solvers::nnls::columns::{Column, ColumnMethod};
use crate::factorize::solvers::state::State;
use crate::factorize::solvers::step::Step;
use crate::kernels::{Real, WideMatrix};

pub struct Sqp {
    sigma: f64,
    /// B, the BFGS model of the Hessian. It is `None` at the start and after a failed step, and is
    /// then rebuilt as a diagonal matrix.
    hessian: Option<Array2<f64>>,
}

impl Sqp {
    pub fn new(sigma: f64) -> Self {
        Self { sigma, hessian: None }
    }
}

impl<T: Real> Method<T> for Sqp {
    fn step(&mut self, state: &mut State<T>, halt: &Halt) -> Step {
        let (from, objective) = (state.x.clone(), state.objective());
        let (x, g) = (flatten(&from), flatten(&gradient(state)));
        let mut b = self.hessian.take().unwrap_or_else(|| {
            let diagonal = Pair::from_fn(|side| {
                let q = &state.sub[side].q;
                // Twice the row sums, so that the first step falls short rather than overshoots.
                let sums = q.sum_axis(Axis(1)) * 2.0;
                let floor = 1e-6 * q.diag().sum() + f64::MIN_POSITIVE;
                WideMatrix::<f64>::from_fn(q.nrows(), from[side].cols(), |k, _| sums[k].max(floor))
            });
            Array2::from_diag(&flatten(&diagonal))
        });

        // With z = x + d and c = Bx − g, minimising gᵀd + ½dᵀBd over x + d ≥ 0 is an ordinary NNLS
        // subproblem in z.
        let mut model = [Column { c: (b.dot(&x) - &g).to_vec(), x: x.to_vec() }];
        let budget = Budget { tolerance: 0.0, max_iterations: u64::MAX, halt: *halt };
        let exchanges = ActiveSet::Updated.solve_columns(&b, &mut model, &budget);
        let back = &x - &Array1::from(std::mem::take(&mut model[0].x));

        let kept = components_to_keep(state, objective);
        let (slope, along) = (-g.dot(&back), unflatten(&back, &from));
        let found = (0..30).map(|halvings| 0.5_f64.powi(halvings)).any(|alpha| {
            try_projected(state, &from, &along, alpha) - objective
                <= self.sigma * alpha * slope.min(0.0)
                && live_components(state) >= kept
        });
        conclude(state, found, from);
        if found && damped_bfgs(&mut b, flatten(&state.x) - x, flatten(&gradient(state)) - g) {
            self.hessian = Some(b);
        }
        Step::inner(exchanges)
    }
}

/// The BFGS update with Powell's damping, which keeps B positive definite. Returns false if the
/// step `s` was too short to learn from.
fn damped_bfgs(b: &mut Array2<f64>, s: Array1<f64>, mut y: Array1<f64>) -> bool {
    let bs = b.dot(&s);
    let (sbs, sy) = (s.dot(&bs), s.dot(&y));
    if !(sbs.is_normal() && sbs > 0.0) {
        return false;
    }
    if sy < 0.2 * sbs {
        let share = 0.8 * sbs / (sbs - sy);
        y = y * share + &bs * (1.0 - share);
    }
    let sy = s.dot(&y);
    b.indexed_iter_mut()
        .for_each(|((i, j), entry)| *entry += y[i] * y[j] / sy - bs[i] * bs[j] / sbs);
    true
}

fn flatten<T: Real>(x: &Factors<T>) -> Array1<f64> {
    let cells = SIDES.into_iter().flat_map(|side| {
        let x = &x[side];
        (0..x.cols()).flat_map(move |col| (0..x.rows()).map(move |row| x.get(row, col)))
    });
    cells.collect()
}

fn unflatten<T: Real>(values: &Array1<f64>, like: &Factors<T>) -> Factors<T> {
    let rank = like.w.rows();
    let offset = Pair { w: 0, h: rank * like.w.cols() };
    Pair::from_fn(|side| {
        WideMatrix::from_fn(rank, like[side].cols(), |row, col| {
            values[offset[side] + col * rank + row]
        })
    })
}
