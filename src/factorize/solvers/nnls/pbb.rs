//! Projected Barzilai-Borwein, PBBNLS1 to PBBNLS4.
//!
//! Han, Neumann and Prasad 2010, "Alternating projected Barzilai-Borwein methods for nonnegative
//! matrix factorization", Algorithms 3.3 to 3.6. They differ only in step 3, the line search.

use super::stepper::{History, LONGEST_STEP, SHORTEST_STEP, Stepper, bb_step};
use super::{Budget, Nnls};
use crate::factorize::objective::Subproblem;
use crate::kernels::{Real, WideMatrix};

#[derive(Clone, Copy)]
pub enum Search {
    /// PBBNLS1: backtrack along the projection arc P[X − αλ∇f].
    AlongArc,
    /// PBBNLS2: backtrack along D.
    AlongDirection,
    /// PBBNLS3: the exact step along D, when the full step fails.
    Exact,
    /// PBBNLS4.
    None,
}

pub struct Pbb<T> {
    search: Search,
    /// M.
    memory: usize,
    gamma: f64,
    stepper: Stepper<T>,
}

impl<T: Real> Pbb<T> {
    pub fn new(like: &WideMatrix<T>, search: Search, memory: usize, gamma: f64) -> Self {
        Self { search, memory, gamma, stepper: Stepper::new(like) }
    }
}

impl<T: Real> Nnls<T> for Pbb<T> {
    fn solve(&mut self, sub: &Subproblem<T>, x: &mut WideMatrix<T>, budget: &Budget) -> u64 {
        let Self { search, memory, gamma, ref mut stepper } = *self;
        // Step 1. The paper prints max ∇f; it needs the largest magnitude.
        let mut gradient_norm = stepper.begin(sub, x);
        let mut lambda = stepper.g.max_abs().recip().min(LONGEST_STEP);
        let mut history = History::new(memory);
        let mut k = 0;
        // Step 2.
        while budget.allows(k, gradient_norm) {
            // Step 3.
            let mut d = stepper.aim(sub, x, lambda);
            let (slack, slope) = (history.slack(), d.slope);
            let alpha = match search {
                Search::AlongArc => {
                    let mut alpha = 1.0;
                    while d.change(1.0) > slack + gamma * alpha * slope
                        && alpha * lambda > SHORTEST_STEP
                    {
                        alpha /= 4.0;
                        d = stepper.aim(sub, x, alpha * lambda);
                    }
                    1.0
                }
                Search::AlongDirection => d.backtrack(slack, gamma),
                Search::Exact if d.change(1.0) > slack + gamma * slope => {
                    (-slope / d.curvature).clamp(0.0, 1.0)
                }
                Search::Exact | Search::None => 1.0,
            };
            gradient_norm = stepper.advance(sub, x, alpha);
            history.push(d.change(alpha));
            // Step 4. With s = αD and y = αQD, α cancels from ⟨s,s⟩/⟨s,y⟩.
            lambda = bb_step(d.length_squared, d.curvature);
            k += 1;
        }
        k
    }
}
