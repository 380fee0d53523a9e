//! What the solvers rely on in every [`Term`](super::term::Term).

use proptest::prelude::*;

use super::{Penalty, Prior};
use crate::factorize::objective::{
    Factors, Given, Observations, Pair, Problem, SIDES, ScaledObservations,
};
use crate::factorize::solvers::EntryTerms;
use crate::factorize::spec::{L1, PenaltyForm, Request};
use crate::kernels::WideMatrix;
use crate::matrix::Matrix;
use crate::testing::{dense, seeded, uniform};

const SHAPE: (usize, usize) = (9, 7);
const RANK: usize = 3;

fn random_factors(seed: u64) -> Factors<f64> {
    Pair::from_fn(|side| WideMatrix::from_array(&uniform(RANK, side.of(SHAPE), seed ^ side as u64)))
}

fn penalty(penalty_form: PenaltyForm) -> Penalty {
    let (l1_w, l1_h) = (L1::Given(0.3), L1::Given(0.1));
    let request =
        Request { penalty_form, l1_w, l1_h, l2_w: 0.2, l2_h: 0.05, ..Request::at_rank(RANK) };
    let v = Matrix::Dense(dense(&uniform(SHAPE.0, SHAPE.1, 1)));
    let data = Observations::new(v, None, request.loss);
    let plan = request.planned();
    Problem::new(&ScaledObservations::new(&data, &plan), &Given::default(), &plan).penalty
}

proptest! {
    #![proptest_config(seeded())]

    /// Short moves would expose a wrong gradient, and long ones a curvature that is too low.
    #[test]
    fn no_move_raises_the_terms_by_more_than_their_bound(
        form in prop::sample::select(<PenaltyForm as strum::VariantArray>::VARIANTS),
        has_prior: bool,
        side in prop::sample::select(&SIDES[..]),
        distance in prop::sample::select(vec![1e-4, 0.1, 1.0]),
        seed in 0..1000_u64,
    ) {
        let [x, target, ridge, centre] = [0, 1, 2, 3].map(|at| random_factors(8 * seed + 2 * at));
        let (penalty, prior) = (penalty(form), Prior { ridge, centre });
        let terms = penalty.and(has_prior.then_some(&prior));
        let mut moved = x.clone();
        moved[side].update(|k, line, old| old + distance * (target[side].get(k, line) - old));

        let bound = EntryTerms::<f64>::new(terms.bound(side, RANK, &x), None);
        let bound_at = |x: &WideMatrix<f64>| {
            let of_line = |line| {
                let [linear, quadratic] = bound.column(line);
                let entry = |k: usize| x.get(k, line) * (linear[k] + 0.5 * quadratic[k] * x.get(k, line));
                (0..RANK).map(entry).sum::<f64>()
            };
            (0..x.cols()).map(of_line).sum::<f64>()
        };
        let allowed = bound_at(&moved[side]) - bound_at(&x[side]);
        let rise = terms.value(&moved).total() - terms.value(&x).total();
        prop_assert!(rise <= allowed + 1e-11, "{rise} for {allowed}");
        prop_assert!(distance > 1e-4 || allowed - rise < 1e-6, "{rise} for {allowed}");
    }
}
