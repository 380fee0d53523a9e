//! Projected Barzilai-Borwein: PBBNLS2 of Han, Neumann and Prasad 2010, Algorithms 3.3 and 3.4.

use std::collections::VecDeque;

use super::{Budget, Nnls};
use crate::factorize::state::Subproblem;
use crate::kernels::{Line, Panels, Real, for_panels, multiply_panel, zip};

const GAMMA: f64 = 1e-4;
const MEMORY: usize = 10;
const LAMBDA_MIN: f64 = 1e-20;
const LAMBDA_MAX: f64 = 1e20;

pub struct Pbb<T> {
    g: Panels<T>,
    d: Panels<T>,
    qd: Panels<T>,
}

impl<T: Real> Pbb<T> {
    pub fn new(like: &Panels<T>) -> Self {
        let [g, d, qd] = [(); 3].map(|()| Panels::zeros_like(like));
        Self { g, d, qd }
    }
}

impl<T: Real> Nnls<T> for Pbb<T> {
    fn solve(&mut self, sub: &Subproblem<T>, x: &mut Panels<T>, budget: &Budget) -> u64 {
        let Self { g, d, qd } = self;
        let mut gradient_norm = sub.gradient(x, g);
        let mut lambda = g.max_abs().recip().min(LAMBDA_MAX);
        let mut excess = VecDeque::from([0.0]);
        let mut k = 0;
        while budget.allows(k, gradient_norm) {
            let step = T::of(lambda);
            let [gd, dd, dqd] =
                for_panels!([&mut *d, &mut *qd], x.cols(), sub.cost(), |panel, [d, qd]| {
                    let [mut gd, mut dd, mut dqd] = [Line::zero(); 3];
                    for ((d, &x), &g) in d.iter_mut().zip(x.panel(panel)).zip(g.panel(panel)) {
                        *d = (x - g * step).positive() - x;
                        gd += g * *d;
                        dd += d.squared();
                    }
                    multiply_panel(&sub.q_panels, d, qd);
                    d.iter().zip(qd).for_each(|(&d, &mut qd)| dqd += d * qd);
                    [gd.sum(), dd.sum(), dqd.sum()]
                },);
            let allowance = excess.iter().copied().fold(0.0, f64::max);
            let change = |alpha: f64| alpha * gd + 0.5 * alpha * alpha * dqd;
            let mut alpha = 1.0;
            while change(alpha) > allowance + GAMMA * alpha * gd && alpha > 0.0 {
                alpha /= 4.0;
            }
            excess.iter_mut().for_each(|excess| *excess -= change(alpha));
            excess.push_front(0.0);
            excess.truncate(MEMORY + 1);
            let alpha = T::of(alpha);
            let [squares] = zip!([x, g], [d, qd], |[x, g], [d, qd]| {
                *x = (*x + d * alpha).positive();
                *g += qd * alpha;
                [g.projected_at(*x).squared()]
            },);
            gradient_norm = squares.sqrt();
            lambda = if dqd <= 0.0 { LAMBDA_MAX } else { (dd / dqd).clamp(LAMBDA_MIN, LAMBDA_MAX) };
            k += 1;
        }
        k
    }
}
