//! The current factors under the Frobenius loss, and the subproblem that each poses for the other.

use ndarray::Array2;

use crate::factorize::objective::{
    ComponentTerms, Factors, Measures, Pair, Problem, SIDES, ScaledMeasures, Subproblem,
    counts_as_zero, other, residual_from, sparseness,
};
use crate::kernels::{Operand, ProductInto, Real, Side, WideMatrix, gram};

pub struct State<'a, T> {
    pub operand: &'a Operand<'a, T>,
    pub problem: Problem,
    pub x: Factors<T>,
    /// X·Xᵀ of each factor.
    pub gram: Pair<Array2<f64>>,
    /// Each free factor's subproblem, with the other held as it is.
    pub sub: Pair<Subproblem<T>>,
    /// What the penalties have added to each subproblem.
    pub terms: Pair<ComponentTerms>,
}

impl<'a, T: Real> State<'a, T> {
    pub fn new(operand: &'a Operand<'a, T>, problem: Problem, x: Factors<T>) -> Self {
        let square = Array2::zeros((x.w.rows(), x.w.rows()));
        let sub = Pair::from_fn(|side| {
            Subproblem::new(square.clone(), WideMatrix::zeros_like(&x[side]), problem.domain[side])
        });
        let (gram, terms) = (
            Pair::from_fn(|_| square.clone()),
            Pair::from_fn(|side| problem.penalty.terms(side, &x)),
        );
        let mut state = Self { operand, problem, x, gram, sub, terms };
        SIDES.into_iter().for_each(|side| state.moved(side));
        match state.fused_side() {
            Some(side) => state.form_both(side),
            None => problem.free_sides().for_each(|side| state.form_c(side)),
        }
        state
    }

    pub fn rank(&self) -> usize {
        self.x.w.rows()
    }

    /// Brings everything that depends on this side's factor up to date: one product with V.
    pub fn changed(&mut self, side: Side) {
        self.moved(side);
        if self.problem.is_free(other(side)) {
            self.form_c(other(side));
        }
    }

    /// Like [`Self::changed`], but leaves the other side's C out of date. That is the only part
    /// that needs a product with V.
    pub(super) fn moved(&mut self, side: Side) {
        self.gram[side] = gram(&self.x[side]);
        if !self.problem.penalty.is_zero() {
            self.penalise(side);
        } else if self.problem.is_free(other(side)) {
            self.sub[other(side)].set_q(self.problem.smoothing.both_sides(&self.gram[side]));
        }
    }

    /// Recomputes the penalty's terms after one factor has `moved`. They can change the Q of both
    /// sides, and the C of the side that moved.
    fn penalise(&mut self, moved: Side) {
        for side in self.problem.free_sides() {
            let terms = self.problem.penalty.terms(side, &self.x);
            let in_c = std::mem::replace(&mut self.terms[side], terms).linear;
            let q = self.q_from(side, &self.gram[other(side)]);
            self.sub[side].set_q(q);
            let linear = &self.terms[side].linear;
            if side == moved && *linear != in_c {
                let change = linear.iter().zip(in_c).map(|(new, old)| new - old);
                self.sub[side].c.subtract_from_rows(&Vec::from_iter(change));
            }
        }
    }

    /// Forms this side's C from the other factor, with one product with V.
    pub(super) fn form_c(&mut self, side: Side) {
        self.operand.product(side, &self.x[other(side)], &mut self.sub[side].c);
        into_c(&mut self.sub[side].c, self.problem, &self.terms[side]);
    }

    /// If V is streamed and one fused pass can form both Cs, returns the side whose factor has a
    /// column for each line of V's blocks.
    pub(super) fn fused_side(&self) -> Option<Side> {
        self.operand.fused_side().filter(|_| self.problem.fixed.is_none())
    }

    /// Forms the Cs of both sides in one fused pass.
    fn form_both(&mut self, fused: Side) {
        let Self { operand, problem, x, sub: Pair { w, h }, terms, .. } = self;
        let (along, across) = fused.first((&mut w.c, &mut h.c));
        let products = [along, across].map(|out| ProductInto { ratio: None, out });
        operand.both_products(&x[other(fused)], products, &mut |lines, _| x[fused].columns(lines));
        SIDES.into_iter().for_each(|side| into_c(&mut self.sub[side].c, *problem, &terms[side]));
    }

    /// The Q that this side would have if the other factor had this Gram matrix.
    pub fn q_from(&self, side: Side, gram: &Array2<f64>) -> Array2<f64> {
        let mut q = self.problem.smoothing.both_sides(gram);
        q.diag_mut().iter_mut().zip(&self.terms[side].quadratic).for_each(|(q, term)| *q += term);
        q
    }

    /// Returns ⟨V, WSH⟩, given ⟨C,X⟩ for this side. `terms` are the penalty's terms that had been
    /// subtracted from that C, and are added back.
    pub fn overlap(&self, side: Side, c_dot_x: f64, terms: &ComponentTerms) -> f64 {
        if self.problem.penalty.is_zero() {
            return c_dot_x;
        }
        let sums = self.x[side].row_sums(|x| x);
        c_dot_x + sums.iter().zip(&terms.linear).map(|(sum, term)| sum * term).sum::<f64>()
    }

    /// ‖V − WSH‖², given ⟨V, WSH⟩.
    fn residual_squared(&self, overlap: f64) -> f64 {
        residual_from(self.operand.v, self.problem.smoothing, &self.x, &self.gram, overlap)
    }

    /// ½‖V − WSH‖² plus the penalty, given ⟨V, WSH⟩.
    pub fn objective_from(&self, overlap: f64) -> f64 {
        0.5 * self.residual_squared(overlap) + self.problem.penalty.value(&self.x).total()
    }

    /// ½‖V − WSH‖² plus the penalty. H must be free, since this uses its C.
    pub fn objective(&self) -> f64 {
        self.objective_from(self.overlap(Side::H, self.sub.h.c.dot(&self.x.h), &self.terms.h))
    }

    /// Returns the objective after both factors have changed, at the cost of one product with V
    /// instead of two. W's subproblem is out of date until `changed(Side::H)` is called.
    pub fn trial_objective(&mut self) -> f64 {
        self.changed(Side::W);
        self.gram.h = gram(&self.x.h);
        self.objective()
    }

    /// The side whose ⟨C,X⟩ is used for the error. It is that of the wider free factor, because the
    /// entries of its C are shorter sums, and there are more of them for rounding errors to average
    /// out.
    fn measured_side(&self) -> Side {
        self.problem
            .free_sides()
            .max_by_key(|&side| self.x[side].all_cols())
            .expect("a free factor")
    }

    /// ‖V − WSH‖², given ⟨C,X⟩ of the measured side.
    fn measured_residual(&self, c_dot_x: f64) -> f64 {
        let side = self.measured_side();
        self.residual_squared(self.overlap(side, c_dot_x, &self.terms[side]))
    }

    /// The objective and the errors alone. That is cheaper than [`Self::measure`], which needs the
    /// gradient too.
    pub fn errors(&self) -> Measures {
        let side = self.measured_side();
        let residual_squared = self.measured_residual(self.sub[side].overlap(&self.x[side]));
        let penalties = self.problem.penalty.value(&self.x);
        self.problem.errors(0.5 * residual_squared, penalties, residual_squared)
    }

    pub fn measure(&self) -> Measures {
        let evaluations = Pair::from_fn(|side| {
            let zero = counts_as_zero(self.gram[side].diag().sum(), &self.x[side]);
            self.problem.is_free(side).then(|| self.sub[side].evaluate(&self.x[side], zero))
        });
        let residual_squared =
            self.measured_residual(evaluations[self.measured_side()].unwrap_or_default().overlap);
        self.problem.measures(ScaledMeasures {
            loss: 0.5 * residual_squared,
            penalties: self.problem.penalty.value(&self.x),
            residual_squared,
            gradient_norm: Pair::from_fn(|side| {
                evaluations[side].unwrap_or_default().gradient_norm
            }),
            sparseness: Pair::from_fn(|side| match evaluations[side] {
                Some(evaluation) => {
                    1.0 - evaluation.nonzeros / (self.rank() * self.x[side].all_cols()) as f64
                }
                None => sparseness(&self.x[side]),
            }),
        })
    }
}

/// Turns a product with V, or some of its columns, into C: applies the smoothing and subtracts the
/// penalty's linear terms.
pub(super) fn into_c<T: Real>(
    product: &mut WideMatrix<T>,
    problem: Problem,
    terms: &ComponentTerms,
) {
    problem.smoothing.apply(product);
    if !problem.penalty.is_zero() {
        product.subtract_from_rows(&terms.linear);
    }
}
