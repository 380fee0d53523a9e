//! The Frobenius loss without weights, for which every solver works.

use ndarray::Array2;

use crate::factorize::backend::model::{Model, Result};
use crate::factorize::objective::{Factors, Measures, Pair};
use crate::factorize::solvers::{Halt, Method, State, Step, method_for, settle_w};
use crate::factorize::spec::FitPlan;
use crate::kernels::Real;

pub struct LeastSquares<'a, T> {
    state: State<'a, T>,
    plan: &'a FitPlan,
    /// `None` until the first step, since a model that is only used to measure factors needs no
    /// method.
    method: Option<Box<dyn Method<T>>>,
}

impl<'a, T> LeastSquares<'a, T> {
    pub fn new(state: State<'a, T>, plan: &'a FitPlan) -> Self {
        Self { state, plan, method: None }
    }
}

impl<T: Real> Model<T> for LeastSquares<'_, T> {
    fn step(&mut self, halt: &Halt) -> Result<Step> {
        let method = self.method.get_or_insert_with(|| method_for(&self.state, self.plan));
        Ok(method.step(&mut self.state, halt))
    }

    fn step_keeping(&mut self, halt: &Halt, kept: &mut Option<Factors<T>>) -> Result<Step> {
        let method = self.method.get_or_insert_with(|| method_for(&self.state, self.plan));
        Ok(method.step_keeping(&mut self.state, halt, kept))
    }

    fn measure(&self) -> Measures {
        self.state.measure()
    }

    fn errors(&self) -> Measures {
        self.state.errors()
    }

    fn factors(&self) -> Result<&Factors<T>> {
        Ok(&self.state.x)
    }

    fn into_factors(self: Box<Self>) -> Result<Factors<T>> {
        Ok(self.state.x)
    }

    fn gram(&self) -> Option<Pair<Array2<f64>>> {
        Some(self.state.gram.clone())
    }

    fn settle(&mut self, halt: &Halt) {
        settle_w(&mut self.state, halt);
    }
}
