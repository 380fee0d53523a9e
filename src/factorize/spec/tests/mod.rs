//! The declarations, the rules and the plans, on random requests.

mod manual;

use std::collections::BTreeSet;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};
use strum::VariantArray;

use super::rules::{OF_A_FIT, OF_A_STUDY, OF_INPUTS};
use super::*;
use crate::kernels::Side;
use crate::parameters::{About, Declared, Source, Syntax, describe};

impl Request {
    pub fn at_rank(rank: usize) -> Self {
        Self { rank: Some(rank.into()), ..Self::default() }
    }

    /// The plan of this request for a matrix about which nothing is known.
    pub fn planned(&self) -> FitPlan {
        check(self, &Shape::default()).unwrap().fit
    }
}

/// Gives each parameter a value with this probability, drawn from the values that its syntax takes.
struct AtRandom<'a>(&'a mut Pcg64Mcg, f64);

impl Source for AtRandom<'_> {
    type Error = ();

    fn value<Y: Syntax>(&mut self, _: About, syntax: Y) -> Result<Option<Y::Value>, ()> {
        if !self.0.random_bool(self.1) {
            return Ok(None);
        }
        let words = syntax.component().map(|(_, schema)| schema["enum"].clone());
        let texts = words.unwrap_or(json!(["auto", "true", "0", "0.3", "1", "2", "7", "2..4"]));
        let texts = texts.as_array().unwrap().iter().flat_map(Value::as_str);
        let valid = Vec::from_iter(texts.filter(|text| syntax.parse(text).is_some()));
        Ok(valid.choose(self.0).and_then(|text| syntax.parse(text)))
    }

    fn object<T: Declared>(&mut self, _: About) -> Result<Option<T>, ()> {
        T::read(&mut AtRandom(self.0, self.1 / 3.0)).map(Some)
    }
}

fn random_cases() -> impl Iterator<Item = (Request, Shape)> {
    let mut rng = Pcg64Mcg::seed_from_u64(1);
    (0..150_000).map(move |_| {
        let mut request = Request::read(&mut AtRandom(&mut rng, 0.12)).unwrap();
        if request.ranks.is_none() {
            request.rank.get_or_insert(Rank::Given(3));
        }
        if request.searches_for_rank() {
            request.max_rank.get_or_insert(5);
        }
        let roles =
            Vec::from_iter(Role::VARIANTS.iter().copied().filter(|_| rng.random_bool(0.08)));
        let held = roles.iter().find(|role| role.is_fixed()).and_then(|role| role.side());
        let fixed = held.filter(|_| rng.random_bool(0.7));
        let [signed, weighted] = [(); 2].map(|()| rng.random_bool(0.15));
        (request, Shape { rows: 12, cols: 9, nonzeros: 100, roles, fixed, signed, weighted })
    })
}

fn accepted() -> impl Iterator<Item = (Request, Shape, Checked)> {
    random_cases().filter_map(|(request, shape)| {
        let checked = check(&request, &shape).ok()?;
        Some((request, shape, checked))
    })
}

fn stored(json: Value) -> StoredValues {
    serde_json::from_value(json).unwrap()
}

#[test]
fn no_rule_is_hidden_behind_the_others() {
    let refusals = random_cases().filter_map(|(request, shape)| check(&request, &shape).err());
    let refusals = BTreeSet::from_iter(refusals.map(|refusal| refusal.to_string()));
    for rule in OF_INPUTS.iter().chain(OF_A_FIT).chain(OF_A_STUDY) {
        assert!(refusals.contains(rule.message), "{}", rule.message);
    }
}

#[test]
fn a_plan_has_all_that_its_request_asks_for() {
    for (request, _, Checked { fit, .. }) in accepted() {
        let (asked, shown) = (json!(request), json!(fit.written_into(request.clone())));
        for (name, value) in asked.as_object().unwrap() {
            let is_open = value.is_null() || value == "auto" || value.is_object();
            let is_renamed = request.beta.is_some() && ["loss", "beta"].contains(&&**name);
            assert!(is_open || is_renamed || shown[name] == *value, "{name} of {asked}");
        }
        assert_eq!((fit.model(), fit.theta()), (request.model, request.theta));
    }
}

#[test]
fn a_stored_job_and_its_repetition_have_the_plan_of_the_request() {
    let mut count = 0;
    for (request, shape, checked) in accepted() {
        let shown = checked.fit.written_into(request);
        assert_eq!(
            stored(json!(StoredValues::from(shown.clone()))).checked().as_ref(),
            Ok(&checked)
        );
        assert_eq!(check(&shown, &shape), Ok(checked), "{shown:?}");
        count += 1;
    }
    assert!(count > 10_000, "{count}");
}

#[test]
fn the_plans_of_further_fits_keep_to_the_rules() {
    for (request, shape, Checked { fit, .. }) in accepted() {
        let assert_legal = |plan: FitPlan, shape: Shape| {
            // A further fit is a single one, whatever study the job is.
            let rank = Some(plan.rank().into());
            let request =
                plan.written_into(Request { rank, ranks: None, restarts: 1, ..request.clone() });
            let refusal = rules::apply(OF_A_FIT, &request, Some(&shape))
                .and_then(|()| plan.check_support(plan.solver(), &shape));
            assert_eq!(refusal, Ok(()), "{request:?}");
        };
        assert_legal(
            fit.until_progress_below(0.01).without_polish().without_retries(),
            shape.clone(),
        );
        assert_legal(fit.with_auto_l1(0.5).with_dispersion(Some(2.0)), shape.clone());
        if fit.can_hold_cells_out() {
            let shape = Shape { weighted: true, ..Shape::default() };
            assert_legal(fit.without_selection().with_default_method(&shape), shape);
        }
        for side in [Side::W, Side::H].into_iter().filter(|_| fit.model() != ModelKind::Symmetric) {
            let shape = Shape { fixed: Some(side), weighted: shape.weighted, ..Shape::default() };
            assert_legal(fit.for_projection(side).with_default_method(&shape), shape);
        }
    }
}

#[test]
fn a_stored_job_need_not_pass_later_rules_but_must_make_sense() {
    // The first release compared the ranks of a symmetric model with one start each.
    let old = json!({"ranks": [2, 3], "model": "symmetric", "solver": "ehals", "init": "nndsvd"});
    let Checked { fit, study } = stored(old.clone()).checked().unwrap();
    assert_eq!((study.given_ranks(), fit.shrink()), (&[2, 3][..], Shrink::None));
    assert!(check(&stored(old).into(), &Shape::default()).is_err());
    for senseless in [
        json!({"rank": 2, "solver": "mu", "model": "symmetric", "loss": "kl"}),
        json!({"rank": 2, "solver": "bpp", "loss": "kl"}),
        json!({"rank": 2, "solver": "auto"}),
        json!({"solver": "mu"}),
    ] {
        assert!(stored(senseless.clone()).checked().is_err(), "{senseless}");
    }
}

#[test]
fn a_schema_has_the_bounds_that_are_enforced() {
    let tol = describe::<Request>().into_iter().find(|parameter| parameter.name == "tol").unwrap();
    let schema = tol.schema(&json!(1e-4));
    assert_eq!((&schema["minimum"], &schema["maximum"]), (&json!(0.0), &json!(1.0)));
    assert_eq!(tol.expected, "a number from 0 to 1");
}
