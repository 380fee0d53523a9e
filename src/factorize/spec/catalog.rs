//! The solvers by name: what each is, what it supports, what it costs and which constants it has.

use super::solver_options::SolverOptions;
use crate::choice::choice;
use crate::factorize::loss::Loss;

choice! {
    /// A method of fitting. `GET /solvers` describes each.
    pub enum Solver {
        Auto, Ehals, Apbb1, Apbb2, Apbb3, Apbb4, GpsrBb, Mpbb, Qrpbb, Nenmf, Pg, PgDirect, Mu, Hals,
        FnmaE, FnmaI, Cg, ActiveSet, ActiveSetGroup, ActiveSetUpdate, Bpp, Sqp, AdiNewton, Dikin,
        GradientFlow, SteepestDescent, Shepherd, Rri,
    }
}

choice! {
    /// Something that a solver can be asked for.
    pub enum Feature {
        Sparse, Theta, FixedFactor, SumToOne, Weights, Penalties, Symmetric, Semi,
    }
}

/// How far a method takes each subproblem when both factors are free.
#[derive(Clone, Copy, PartialEq)]
pub enum Inner {
    /// It solves each to the adaptive tolerance of Han's Remark 3.9.
    ToTolerance,
    /// It takes this many iterations on each. With `None`, the method chooses the number itself.
    Counted(Option<u64>),
    /// It solves each exactly.
    Exactly,
    /// It moves both factors at once, and so has no subproblem.
    Joint,
}

use Solver::*;

impl Solver {
    /// Returns a one-line summary of the method, and its source in the literature.
    #[rustfmt::skip]
    pub fn description(self) -> (&'static str, &'static str) {
        match self {
            Auto => ("Picks the fastest method that fits the request", "docs/reference/solvers.md"),
            Ehals => ("Accelerated HALS with extrapolation", "Gillis and Glineur 2012; Ang and Gillis 2019"),
            Apbb1 => ("Projected Barzilai-Borwein, nonmonotone search along the projection arc", "Han et al. 2010, Algorithm 3.3"),
            Apbb2 => ("Projected Barzilai-Borwein, nonmonotone search along the projected direction", "Han et al. 2010, Algorithm 3.4"),
            Apbb3 => ("Projected Barzilai-Borwein, an exact step when the full one fails", "Han et al. 2010, Algorithm 3.5"),
            Apbb4 => ("Projected Barzilai-Borwein without a line search", "Han et al. 2010, Algorithm 3.6"),
            GpsrBb => ("A Barzilai-Borwein step and an exact step length for each column", "Zdunek and Cichocki, in Han et al. 2010, Remark 3.7"),
            Mpbb => ("Monotone projected Barzilai-Borwein", "Huang et al. 2015, Algorithm 1"),
            Qrpbb => ("Projected Barzilai-Borwein with quadratic regularisation", "Huang et al. 2015, section 1"),
            Nenmf => ("Nesterov's optimal gradient method", "Guan et al., in Huang et al. 2015, section 1"),
            Pg => ("Alternating projected gradient", "Lin 2007, in Chen, III-A1a"),
            PgDirect => ("Projected gradient on both factors at once", "Lin 2007, in Chen, III-A1b"),
            Mu => ("Multiplicative updates: Frobenius, KL and nsNMF", "Lee and Seung 2001, in Chen, II; Han et al. 2010, (1.16)"),
            Hals => ("HALS/RRI, replacing components that vanish", "Han et al. 2010, (1.12) and section 4.4"),
            Rri => ("HALS/RRI in the paper's order: h and then w of each component in turn", "Han et al. 2010, (1.12) and (1.13)"),
            FnmaE => ("Projected quasi-Newton, with BFGS for each column", "Kim, Sra and Dhillon 2007, in Chen, III-A3"),
            FnmaI => ("Inexact projected Newton", "Kim, Sra and Dhillon 2007, in Chen, III-A3"),
            Cg => ("Projected Liu-Storey conjugate gradient", "Chen, III-B"),
            ActiveSet => ("Lawson-Hanson active set", "Chen, III-C; Chu et al. 2004, 3.1.3"),
            ActiveSetGroup => ("Active set, with columns grouped by passive set", "Chen, III-C"),
            ActiveSetUpdate => ("Active set, with an updated factorization", "Chen, III-C"),
            Bpp => ("Block principal pivoting", "Kim and Park 2011, in Chen, III-C"),
            Sqp => ("Constrained quasi-Newton on both factors, for small problems", "Chu et al. 2004, 3.1.1"),
            AdiNewton => ("Newton on the squared parametrisation, row by row", "Chu et al. 2004, 3.1.2"),
            Dikin => ("Reduced quadratic model with the ellipsoid diagonal", "Chu et al. 2004, 3.2.2"),
            GradientFlow => ("The gradient flow, with an adaptive integrator", "Chu et al. 2004, 3.3.1"),
            SteepestDescent => ("Steepest descent on the squared parametrisation, cubic line search", "Chu et al. 2004, 3.3.2"),
            Shepherd => ("Projected steepest descent, exact quartic line search", "Chu et al. 2004, 3.3.2"),
        }
    }

    pub fn inner(self) -> Inner {
        match self {
            Apbb1 | Apbb2 | Apbb3 | Apbb4 | GpsrBb | Mpbb | Qrpbb | Nenmf | Pg | FnmaE | Cg => {
                Inner::ToTolerance
            }
            Auto | Ehals => Inner::Counted(None),
            Mu | Hals | Dikin => Inner::Counted(Some(1)),
            FnmaI => Inner::Counted(Some(10)),
            AdiNewton => Inner::Counted(Some(200)),
            ActiveSet | ActiveSetGroup | ActiveSetUpdate | Bpp => Inner::Exactly,
            PgDirect | Sqp | GradientFlow | SteepestDescent | Shepherd | Rri => Inner::Joint,
        }
    }

    pub fn minimises(self, loss: Loss) -> bool {
        loss.is_least_squares() || matches!(self, Auto | Mu)
    }

    pub fn supports(self, feature: Feature) -> bool {
        match feature {
            Feature::Sparse | Feature::Theta => true,
            Feature::Weights => {
                matches!(self, Auto | Ehals | Hals | Mu) || self.inner() == Inner::Exactly
            }
            Feature::FixedFactor | Feature::Penalties | Feature::Symmetric => {
                self.inner() != Inner::Joint
            }
            // These three methods need a Q without negative entries.
            Feature::Semi => {
                self.inner() != Inner::Joint && !matches!(self, Mu | Dikin | AdiNewton)
            }
            // `ehals` has its own way to keep to the sums. The others need only a projection on the
            // simplex.
            Feature::SumToOne => {
                matches!(
                    self,
                    Auto | Ehals | Apbb1 | Apbb2 | Apbb3 | Apbb4 | Mpbb | Qrpbb | Nenmf | Pg
                )
            }
        }
    }

    /// The default options, with the values that the papers use. If a factor is `fixed`, every
    /// iterative method runs to a tolerance.
    pub fn default_options(self, fixed: bool) -> SolverOptions {
        SolverOptions {
            max_inner_iterations: match self.inner() {
                Inner::Counted(count) if !fixed => count,
                Inner::Counted(_) | Inner::ToTolerance => Some(1000),
                Inner::Exactly | Inner::Joint => (self == GradientFlow).then_some(10),
            },
            memory: match self {
                Apbb1 | Apbb2 | Apbb3 => Some(10),
                Qrpbb => Some(4),
                _ => None,
            },
            sigma: match self {
                Apbb1 | Apbb2 | Apbb3 | Qrpbb | FnmaE | Sqp | SteepestDescent => Some(1e-4),
                Pg | PgDirect => Some(0.01),
                Mpbb => Some(0.1),
                _ => None,
            },
            ode_tolerance: (self == GradientFlow).then_some(1e-4),
            retries: (self == Ehals && !fixed).then_some(0),
            ..SolverOptions::default()
        }
    }

    /// The names of the `solver_options` that apply.
    pub fn option_names(self, fixed: bool) -> Vec<&'static str> {
        let defaults = self.default_options(fixed);
        let iterative =
            self != Auto && matches!(self.inner(), Inner::Counted(_) | Inner::ToTolerance);
        let to_tolerance = self.inner() == Inner::ToTolerance || (iterative && fixed);
        let names = [
            ("max_inner_iterations", iterative || self == GradientFlow),
            ("inner_tolerance", to_tolerance),
            ("memory", defaults.memory.is_some()),
            ("sigma", defaults.sigma.is_some()),
            ("step", self == FnmaI),
            ("ode_tolerance", defaults.ode_tolerance.is_some()),
            ("retries", defaults.retries.is_some()),
            ("extrapolate", self == Mu),
            ("polish", true),
        ];
        names.into_iter().filter(|(_, applies)| *applies).map(|(name, _)| name).collect()
    }

    /// Roughly the scalar multiply-adds that the method spends on one column, if it works with a
    /// separate matrix for each column. It is zero for the other methods.
    pub fn column_cost(self, rank: usize) -> f64 {
        let rank = rank as f64;
        match self {
            FnmaE => 100.0 * rank.powi(2),
            ActiveSetUpdate | Bpp => rank.powi(3),
            ActiveSet | ActiveSetGroup => rank.powi(4) / 20.0,
            AdiNewton => 10.0 * rank.powi(3),
            Dikin => 100.0 * rank.powi(3),
            _ => 0.0,
        }
    }

    /// Whether the method can work in `f32` until the error stops falling. Methods that steer by
    /// small differences of gradients or objectives need `f64` throughout.
    pub fn tolerates_f32(self) -> bool {
        matches!(self, Ehals | Hals)
    }

    /// Whether an iteration can raise the objective, so that a copy of the best factors must be
    /// kept. A nonmonotone line search cannot, since it never rises above the value that it began
    /// with.
    pub fn can_worsen(self) -> bool {
        matches!(self, Ehals | Apbb4 | Nenmf | FnmaI | AdiNewton)
    }

    /// Whether a zero in the start would stay zero, or very nearly so.
    pub fn locks_zeros(self) -> bool {
        matches!(self, Mu | GradientFlow | SteepestDescent)
    }
}

/// The most entries that W and H may have together under `sqp`. Its model is a dense matrix with a
/// row for each entry, and is factorized at every step.
pub const MOST_SQP_UNKNOWNS: usize = 1000;
