//! Where a fit's iterations run. Each back end gives the fit a [`Model`], which holds the factors,
//! takes steps and measures them.

mod batch;
mod choose;
mod cpu;
pub mod cuda;
mod model;
mod mpi;
mod need;
mod polish;
mod setup;
mod stacked;
mod streamed;

pub use batch::{Batch, RunInBatch};
pub use choose::{Backend, follow, model_for};
pub use model::{BackendError, Model};
pub use need::Need;
pub use polish::polish_for;
pub use setup::Setup;
