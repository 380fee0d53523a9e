//! A loss with its factors and its method: what the driver drives.

use std::borrow::Cow;

use ndarray::Array2;

use crate::factorize::problem::{Factors, Measures, Pair, SIDES};
use crate::factorize::solvers::{Halt, Step};
use crate::kernels::Real;

pub trait Model<T: Real> {
    fn step(&mut self, halt: &Halt) -> Step;
    fn measure(&self) -> Measures;
    fn factors(&self) -> &Factors<T>;
    fn into_factors(self: Box<Self>) -> Factors<T>;

    /// Notes the factors, in the place of the `last` note. Only [`Self::recall`] can read it.
    fn remember(&self, last: Option<Factors<T>>) -> Factors<T> {
        let Some(mut note) = last else { return self.factors().clone() };
        SIDES.into_iter().for_each(|side| note[side].copy_from(&self.factors()[side]));
        note
    }

    /// The factors of the last note.
    fn recall<'x>(&self, last: Cow<'x, Factors<T>>) -> Cow<'x, Factors<T>> {
        last
    }

    /// X·Xᵀ of each factor, if it keeps them.
    fn gram(&self) -> Option<Pair<Array2<f64>>> {
        None
    }

    /// That of the measures, where it can be had for less.
    fn misfit(&self) -> f64 {
        self.measure().misfit
    }

    /// With H fixed, makes W the best one, as `ehals` promises of a converged fit. Only the factors
    /// are up to date after it.
    fn settle(&mut self, _halt: &Halt) {}
}
