//! What must hold of every loss. The tests go through `Loss::VARIANTS`, and so find a new one.

use proptest::prelude::*;
use strum::VariantArray;

use super::*;
use crate::testing::seeded;

const FLOOR: f64 = 1e-100;

/// The loss with ordinary values for whichever parameters it has.
pub fn example(loss: Loss) -> LossFunction {
    loss.with(LossParameters { dispersion: Some(Dispersion::Given(0.3)), beta: Some(1.4) })
}

fn any_loss() -> impl Strategy<Value = LossFunction> {
    let betas = prop_oneof![-2.0..-0.1, 0.1..0.9, 1.1..4.0];
    (prop::sample::select(Loss::VARIANTS), 0.01..3.0, betas).prop_map(|(loss, alpha, beta)| {
        loss.with(LossParameters { dispersion: Some(Dispersion::Given(alpha)), beta: Some(beta) })
    })
}

fn is_close(found: f64, expected: f64) -> bool {
    (found - expected).abs() <= 1e-6 * (1.0 + expected.abs())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 500, ..seeded() })]

    #[test]
    fn a_loss_is_zero_at_an_exact_fit_and_has_the_slope_of_its_variance(
        loss in any_loss(), v in 0.2..5.0, y in 0.2..5.0,
    ) {
        let slope = (loss.value(v, y + 1e-6, FLOOR) - loss.value(v, y - 1e-6, FLOOR)) / 2e-6;
        prop_assert!(is_close(loss.value(v, v, FLOOR), 0.0));
        prop_assert!(is_close(slope, (y - v) / loss.variance(y)), "{slope}");
    }

    #[test]
    fn a_loss_scales_by_its_degree(loss in any_loss(), v in 0.2..5.0, y in 0.2..5.0, unit in 0.1..10.0_f64) {
        let scaled = loss.in_units_of(unit).value(v / unit, y / unit, FLOOR);
        prop_assert!(is_close(scaled * unit.powf(loss.degree()), loss.value(v, y, FLOOR)));
    }

    #[test]
    fn a_zero_costs_what_the_properties_say(loss in any_loss(), y in 0.2..5.0) {
        let found = loss.value(0.0, y, FLOOR);
        match loss.properties().zeros {
            ZeroCells::Quadratic => prop_assert!(is_close(found, 0.5 * y * y)),
            ZeroCells::Linear => prop_assert!(is_close(found, y)),
            ZeroCells::Nonlinear => prop_assert_eq!(found.is_finite(), loss.degree() > 0.0),
            // Requests with zeros are refused by the degree, so the two must agree.
            ZeroCells::Infinite => prop_assert!(!found.is_finite() && loss.degree() <= 0.0),
        }
    }

    #[test]
    fn newtons_model_has_the_slope_and_the_change_of_the_loss(
        loss in any_loss(), v in 0.2..5.0, y in 0.2..5.0, weight in 0.1..1.0, rise in -0.5..2.0,
    ) {
        let Some(derivatives) = loss.derivatives() else { return Ok(()) };
        let cell = NewtonCell { weighted_value: weight * v, weight, y };
        let NewtonTerm { parabola: Some((root, slope)), line } = derivatives.newton_term(cell) else {
            panic!("a positive cell has a curvature");
        };
        let has_tangent =
            !derivatives.newton_needs_each_zero() && loss.properties().zeros != ZeroCells::Infinite;
        let tangent = if has_tangent { weight * y / loss.variance(y) } else { 0.0 };
        let straight = tangent + line.unwrap_or(0.0);
        prop_assert!(is_close(straight + root * slope / y, weight * (y - v) / loss.variance(y)));
        let change = weight * (loss.value(v, y * (1.0 + rise), FLOOR) - loss.value(v, y, FLOOR));
        prop_assert!(is_close(straight * y * rise + derivatives.change(cell, root, rise), change));
    }
}

#[test]
fn a_loss_that_equals_a_beta_divergence_is_its_limit() {
    for &loss in Loss::VARIANTS {
        let Some(beta) = loss.properties().equals_beta else { continue };
        let near = Loss::Beta.with(LossParameters { dispersion: None, beta: Some(beta + 1e-7) });
        assert!(
            is_close(example(loss).value(3.0, 1.7, FLOOR), near.value(3.0, 1.7, FLOOR)),
            "{loss}"
        );
    }
}
