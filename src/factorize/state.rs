//! The current factors, and the subproblem that each poses for the other.

use std::ops::{Index, IndexMut};

use ndarray::{Array2, Axis};

use crate::kernels::{
    Line, Operand, Panels, Real, Scratch, Side, for_panels, gram, multiply_panel, residual_squared,
    sum_panels,
};

/// Han's threshold (equation 4.2), taken relative to the factor's root mean square so that it
/// does not depend on the units.
pub const COUNTS_AS_ZERO: f64 = 1e-6;

pub const SIDES: [Side; 2] = [Side::W, Side::H];

pub fn other(side: Side) -> Side {
    match side {
        Side::W => Side::H,
        Side::H => Side::W,
    }
}

/// One thing for W and one for H.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Pair<X> {
    pub w: X,
    pub h: X,
}

impl<X> Pair<X> {
    pub fn from_fn(mut make: impl FnMut(Side) -> X) -> Self {
        Self { w: make(Side::W), h: make(Side::H) }
    }
}

impl<X> Index<Side> for Pair<X> {
    type Output = X;
    fn index(&self, side: Side) -> &X {
        match side {
            Side::W => &self.w,
            Side::H => &self.h,
        }
    }
}

impl<X> IndexMut<Side> for Pair<X> {
    fn index_mut(&mut self, side: Side) -> &mut X {
        match side {
            Side::W => &mut self.w,
            Side::H => &mut self.h,
        }
    }
}

/// Wᵀ (rank × rows) and H (rank × cols).
pub type Factors<T> = Pair<Panels<T>>;

impl<T: Real> Factors<T> {
    pub fn cast<U: Real>(&self) -> Factors<U> {
        Pair::from_fn(|side| self[side].cast())
    }
}

/// Minimise ½⟨X,QX⟩ − ⟨C,X⟩ over X ≥ 0, where Q = AᵀA and C = AᵀB (Han, equation 3.8).
#[derive(Clone)]
pub struct Subproblem<T> {
    pub q: Array2<f64>,
    /// Q again, in the layout and precision of the kernels.
    pub q_panels: Panels<T>,
    pub c: Panels<T>,
}

impl<T: Real> Subproblem<T> {
    pub fn new(q: Array2<f64>, c: Panels<T>) -> Self {
        Self { q_panels: Panels::from_array(&q), q, c }
    }

    pub fn set_q(&mut self, q: Array2<f64>) {
        self.q_panels.update(|i, j, _| q[[i, j]]);
        self.q = q;
    }

    /// `g` = QX − C. Returns the norm of the projected gradient.
    pub fn gradient(&self, x: &Panels<T>, g: &mut Panels<T>) -> f64 {
        let [squares] = for_panels!([g], x.cols(), self.cost(), |panel, [g]| {
            let x = x.panel(panel);
            multiply_panel(&self.q_panels, x, g);
            let mut squares = Line::zero();
            for ((g, &c), &x) in g.iter_mut().zip(self.c.panel(panel)).zip(x) {
                *g = *g - c;
                squares += g.projected_at(x).squared();
            }
            [squares.sum()]
        },);
        squares.sqrt()
    }

    /// In one pass: the squared norm of the projected gradient, ⟨C,X⟩, and the number of entries
    /// of X above `zero`.
    fn survey(&self, x: &Panels<T>, zero: T) -> [f64; 3] {
        sum_panels!(x.cols(), self.cost(), |panel| {
            let (x, mut qx) = (x.panel(panel), Scratch::new(x.rows()));
            multiply_panel(&self.q_panels, x, &mut qx);
            let [mut squares, mut overlap, mut count] = [Line::zero(); 3];
            for ((&qx, &c), &x) in qx.iter().zip(self.c.panel(panel)).zip(x) {
                squares += (qx - c).projected_at(x).squared();
                overlap += c * x;
                count += x.map(|x| if x > zero { T::one() } else { T::zero() });
            }
            [squares.sum(), overlap.sum(), count.sum()]
        },)
    }

    /// Roughly the multiply-adds per column of one pass that multiplies by Q.
    pub fn cost(&self) -> usize {
        self.q.nrows() * (self.q.nrows() + 16)
    }
}

/// The nsNMF matrix S = (1−θ)·I + θ/r·J (Han, equation 1.4).
#[derive(Clone, Copy)]
pub struct Smoothing(pub f64);

impl Smoothing {
    /// X ← S·X.
    pub fn apply<T: Real>(self, x: &mut Panels<T>) {
        if self.0 == 0.0 {
            return;
        }
        let (keep, share) = (T::of(1.0 - self.0), T::of(self.0 / x.rows() as f64));
        let (cols, cost) = (x.cols(), 8 * x.rows());
        for_panels!([x], cols, cost, |_, [x]| {
            let shared = x.iter().fold(Line::zero(), |sum, &line| sum + line) * share;
            x.iter_mut().for_each(|line| *line = *line * keep + shared);
            []
        },);
    }

    /// S·G·S for a symmetric G.
    pub fn both_sides(self, gram: &Array2<f64>) -> Array2<f64> {
        if self.0 == 0.0 {
            return gram.clone();
        }
        let (keep, share) = (1.0 - self.0, self.0 / gram.nrows() as f64);
        let (sums, total) = (gram.sum_axis(Axis(0)), gram.sum());
        Array2::from_shape_fn(gram.dim(), |(i, j)| {
            keep * keep * gram[[i, j]] + keep * share * (sums[i] + sums[j]) + share * share * total
        })
    }
}

/// How good a pair of factors is, in scaled units.
#[derive(Clone, Copy, Debug)]
pub struct Measures {
    /// ‖V − WSH‖².
    pub residual_squared: f64,
    /// The norm of each factor's projected gradient.
    pub gradient: Pair<f64>,
    pub sparseness: Pair<f64>,
}

pub struct State<'a, T> {
    pub operand: &'a Operand<'a, T>,
    pub smoothing: Smoothing,
    pub x: Factors<T>,
    /// X·Xᵀ of each factor.
    pub gram: Pair<Array2<f64>>,
    /// Each factor's subproblem, with the other held as it is.
    pub sub: Pair<Subproblem<T>>,
}

impl<'a, T: Real> State<'a, T> {
    pub fn new(operand: &'a Operand<'a, T>, smoothing: Smoothing, x: Factors<T>) -> Self {
        let square = Array2::zeros((x.w.rows(), x.w.rows()));
        let sub =
            Pair::from_fn(|side| Subproblem::new(square.clone(), Panels::zeros_like(&x[side])));
        let mut state =
            Self { operand, smoothing, x, gram: Pair::from_fn(|_| square.clone()), sub };
        SIDES.into_iter().for_each(|side| state.changed(side));
        state
    }

    pub fn rank(&self) -> usize {
        self.x.w.rows()
    }

    /// Brings everything that depends on this side's factor up to date: one product with V.
    pub fn changed(&mut self, side: Side) {
        self.gram[side] = gram(&self.x[side]);
        let sub = &mut self.sub[other(side)];
        sub.set_q(self.smoothing.both_sides(&self.gram[side]));
        self.operand.product(other(side), &self.x[side], &mut sub.c);
        self.smoothing.apply(&mut sub.c);
    }

    /// ‖V − WSH‖², given ⟨C,X⟩ of one side.
    pub fn residual_squared(&self, side: Side, overlap: f64) -> f64 {
        let v = self.operand.v;
        let fitted: f64 = self.sub[side].q.iter().zip(&self.gram[side]).map(|(q, g)| q * g).sum();
        let estimate = v.norm_squared - 2.0 * overlap + fitted;
        // Near an exact fit the three terms cancel, and half the digits are gone.
        if estimate < T::epsilon().wide().sqrt() * v.norm_squared {
            let mut x = self.x.cast::<f64>();
            self.smoothing.apply(&mut x.h);
            return residual_squared(v, &x.w, &x.h);
        }
        estimate
    }

    pub fn measure(&self) -> Measures {
        let cells = |side: Side| (self.rank() * self.x[side].cols()) as f64;
        let sums = Pair::from_fn(|side| {
            let typical = (self.gram[side].diag().sum() / cells(side)).sqrt();
            self.sub[side].survey(&self.x[side], T::of(COUNTS_AS_ZERO * typical))
        });
        // The wider factor's C has the shorter sums, and more of them to average rounding over.
        let wider = if self.x.w.cols() >= self.x.h.cols() { Side::W } else { Side::H };
        Measures {
            residual_squared: self.residual_squared(wider, sums[wider][1]),
            gradient: Pair::from_fn(|side| sums[side][0].sqrt()),
            sparseness: Pair::from_fn(|side| 1.0 - sums[side][2] / cells(side)),
        }
    }
}
