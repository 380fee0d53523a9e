//! The methods for least squares, each in its own file. A method only takes one step; the loop is
//! in `fit`. Those in `nnls` and `ehals` solve the subproblem of one factor at a time, and those in
//! `joint` move both factors at once. `by_name` builds the method that a plan asks for.

mod alternating;
mod by_name;
mod ehals;
mod entry_terms;
mod for_starts;
mod fused_pass;
mod halt;
mod idle;
mod joint;
mod method;
mod momentum;
mod nnls;
mod replace;
mod reseed;
mod settle;
mod state;
mod step;
mod sweeping;

pub use alternating::SOLVED;
pub use by_name::{exact_method, method_for, subproblem_solver};
pub use entry_terms::{ChunkTerms, EntryTerms};
pub use for_starts::{over_relax, sweep_repeatedly};
pub use halt::Halt;
pub use idle::{Idle, are_parallel, idle, merged};
#[cfg(test)]
pub use joint::{gradient, shepherd::quartic};
pub use method::{Method, keep_copy};
pub use momentum::Momentum;
pub use nnls::bpp::Bpp;
pub use nnls::cholesky::Cholesky;
pub use nnls::columns::{Column, ColumnMethod, dot, eliminate};
pub use nnls::mu::{FLOOR, multiplied};
pub use nnls::unconstrained::solve_unconstrained;
pub use nnls::weighted::{WeightedChunk, packed};
pub use nnls::{Budget, Nnls};
pub use replace::revive;
pub use reseed::{reseed, reseed_symmetric};
pub use settle::settle_w;
pub use state::State;
pub use step::Step;
pub use sweeping::Sweeping;
