//! Gathers everything that defines what one fit minimises.

use std::sync::Arc;

use super::formulation::Problem;
use super::given::Given;
use super::pair::Pair;
use super::pinned::Pinned;
use super::scaled::ScaledObservations;
use super::terms::Prior;
use crate::factorize::spec::{DataSize, FitPlan};
use crate::kernels::Side;

pub struct Objective<'a> {
    pub scaled: &'a ScaledObservations<'a>,
    pub plan: &'a FitPlan,
    pub problem: Problem,
    pub pinned: Arc<Pinned>,
    /// The prior of `shrink=auto`, as it was last learned.
    pub prior: Option<Arc<Prior>>,
    /// Whether the user has given the components an order, by a start or a mask.
    pub keeps_order: bool,
}

impl<'a> Objective<'a> {
    pub fn new(
        scaled: &'a ScaledObservations<'a>,
        plan: &'a FitPlan,
        problem: Problem,
        given: &Given,
    ) -> Self {
        let lines = Pair::from_fn(|side| scaled.v.width(side));
        let pinned = Arc::new(Pinned::new(&given.pins, plan.rank(), lines, problem.units));
        Self { scaled, plan, problem, pinned, prior: None, keeps_order: given.has_order() }
    }

    /// The rows (`Side::W`) or the columns in which V has only zeros, in rising order.
    pub fn empty_lines(&self, side: Side) -> &'a [usize] {
        let (rows, cols) = self.scaled.v.empty_lines();
        side.of((rows, cols))
    }

    pub fn data_size(&self) -> DataSize {
        let (v, weighted) = (self.scaled.v.matrix, self.scaled.weights.is_some());
        let ((rows, cols), entries) = (v.shape(), v.is_sparse().then(|| v.count()));
        let only_listed = weighted && !self.scaled.inverted;
        DataSize { rows, cols, entries, bytes: v.bytes(), streamed: false, weighted, only_listed }
    }
}
