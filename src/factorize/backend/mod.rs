//! Where a fit's iterations run. Each back end gives the driver a whole model, which holds its
//! factors, takes steps and measures itself.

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

pub use batch::{Batch, Seat};
pub use choose::{Backend, follow, model_for};
pub use model::{BackendError, Model};
pub use need::Need;
pub use polish::polish_for;
pub use setup::Setup;
