//! The method that each solver's name stands for.

use super::alternating::{Alternating, Projection};
use super::ehals::Ehals;
use super::joint::gradient_flow::GradientFlow;
use super::joint::pg_direct::PgDirect;
use super::joint::rri::Rri;
use super::joint::shepherd::Shepherd;
use super::joint::sqp::Sqp;
use super::joint::steepest_descent::SteepestDescent;
use super::method::Method;
use super::nnls::active_set::ActiveSet;
use super::nnls::columns::{ColumnMethod, InColumns};
use super::nnls::columnwise::Columnwise;
use super::nnls::pbb::{Pbb, Search};
use super::nnls::simplex::Simplex;
use super::nnls::simplex_sweeps::SimplexSweeps;
use super::nnls::unconstrained::Unconstrained;
use super::nnls::{
    Nnls, adi_newton, bpp, cg, dikin, fnma_e, fnma_i, gpsr_bb, hals, mpbb, mu, nenmf, pg, qrpbb,
};
use super::replace::Replacing;
use super::state::State;
use crate::factorize::objective::{Domain, Pair, other};
use crate::factorize::spec::{FitPlan, Solver, SolverOptions};
use crate::kernels::{Real, WideMatrix};

pub fn method_for<T: Real>(state: &State<T>, plan: &FitPlan) -> Box<dyn Method<T>> {
    let (solver, options) = (plan.solver(), plan.solver_options());
    let nnls = |side| match state.problem.domain[side] {
        Domain::AnySign => Box::new(Unconstrained) as Box<dyn Nnls<T>>,
        Domain::ColumnSums(total) if solver == Solver::Bpp => {
            Box::new(InColumns(Box::new(Simplex { total })))
        }
        domain if domain.has_sums() && solver == Solver::Ehals => Box::new(SimplexSweeps),
        _ => subproblem_solver(solver, &options, &state.x[side]).expect("an alternating method"),
    };
    if let Some(fixed) = state.problem.fixed {
        return Box::new(Projection::new(state, plan, other(fixed), nnls(other(fixed))));
    }
    let sigma = options.sigma.unwrap_or_default();
    let alternating = || Alternating::new(state, plan, Pair::from_fn(nnls));
    match solver {
        Solver::Ehals => Box::new(Ehals::new(state, options.max_inner_iterations)),
        Solver::Hals => Box::new(Replacing(alternating())),
        Solver::Rri => Box::new(Replacing(Rri)),
        Solver::PgDirect => Box::new(PgDirect::new(sigma)),
        Solver::Sqp => Box::new(Sqp::new(sigma)),
        Solver::SteepestDescent => Box::new(SteepestDescent::new(sigma)),
        Solver::Shepherd => Box::new(Shepherd),
        Solver::GradientFlow => Box::new(GradientFlow::new(
            options.ode_tolerance.unwrap_or_default(),
            options.max_inner_iterations.unwrap_or_default(),
        )),
        _ => Box::new(alternating()),
    }
}

/// Makes the subproblem solver for factors of the same shape as `like`. Returns `None` for a method
/// that does not work by subproblems. The `options` come from a checked plan, so every one that
/// this solver uses has a value.
pub fn subproblem_solver<T: Real>(
    solver: Solver,
    options: &SolverOptions,
    like: &WideMatrix<T>,
) -> Option<Box<dyn Nnls<T>>> {
    let (memory, sigma) = (options.memory.unwrap_or_default(), options.sigma.unwrap_or_default());
    let pbb = |search| Box::new(Pbb::new(like, search, memory, sigma));
    Some(match solver {
        Solver::Apbb1 => pbb(Search::AlongArc),
        Solver::Apbb2 => pbb(Search::AlongDirection),
        Solver::Apbb3 => pbb(Search::Exact),
        Solver::Apbb4 => pbb(Search::None),
        Solver::Mpbb => Box::new(mpbb::Mpbb::new(like, sigma)),
        Solver::Qrpbb => Box::new(qrpbb::Qrpbb::new(like, memory, sigma)),
        Solver::Nenmf => Box::new(nenmf::Nenmf::new(like)),
        Solver::Pg => Box::new(pg::Pg::new(like, sigma)),
        Solver::GpsrBb => Box::new(Columnwise(gpsr_bb::GpsrBb::default())),
        Solver::Mu => Box::new(Columnwise(mu::Mu)),
        Solver::Hals => Box::new(Columnwise(hals::Hals::new(like.rows(), false))),
        Solver::Ehals => Box::new(Columnwise(hals::Hals::new(like.rows(), true))),
        Solver::FnmaI => Box::new(Columnwise(fnma_i::FnmaI::new(like.rows(), options.step))),
        Solver::Cg => Box::new(Columnwise(cg::Cg)),
        Solver::FnmaE => Box::new(InColumns(Box::new(fnma_e::FnmaE { sigma }))),
        Solver::Bpp => Box::new(bpp::Bpp::default()),
        Solver::ActiveSet | Solver::ActiveSetGroup | Solver::ActiveSetUpdate => {
            Box::new(InColumns(exact_method(solver)?))
        }
        Solver::AdiNewton => Box::new(InColumns(Box::new(adi_newton::AdiNewton))),
        Solver::Dikin => Box::new(InColumns(Box::new(dikin::Dikin))),
        Solver::Auto
        | Solver::Rri
        | Solver::PgDirect
        | Solver::Sqp
        | Solver::GradientFlow
        | Solver::SteepestDescent
        | Solver::Shepherd => return None,
    })
}

/// Returns the solver as a method for single columns, if it is one of the active-set methods, which
/// end at the exact optimum.
pub fn exact_method(solver: Solver) -> Option<Box<dyn ColumnMethod>> {
    Some(match solver {
        Solver::ActiveSet => Box::new(ActiveSet::Plain),
        Solver::ActiveSetGroup => Box::new(ActiveSet::Grouped),
        Solver::ActiveSetUpdate => Box::new(ActiveSet::Updated),
        Solver::Bpp => Box::new(bpp::Bpp::default()),
        _ => return None,
    })
}
