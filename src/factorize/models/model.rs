//! A loss with its factors and its method: what the driver drives.

use crate::factorize::problem::{Factors, Measures};
use crate::factorize::solvers::{Halt, Step};

pub trait Model<T> {
    fn step(&mut self, halt: &Halt) -> Step;
    fn measure(&self) -> Measures;
    fn factors(&self) -> &Factors<T>;
    fn into_factors(self: Box<Self>) -> Factors<T>;

    /// That of the measures, where it can be had for less.
    fn misfit(&self) -> f64 {
        self.measure().misfit
    }

    /// With H fixed, makes W the best one, as `ehals` promises of a converged fit. Only the factors
    /// are up to date after it.
    fn settle(&mut self, _halt: &Halt) {}
}
