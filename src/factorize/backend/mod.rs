//! Where a fit's iterations run. Each back end gives the driver a whole model, which holds its
//! factors, takes steps and measures itself.

mod choose;
mod cpu;
mod model;
mod mpi;
mod polish;
mod setup;

pub use choose::{follow, model_for};
pub use model::Model;
pub use polish::polish_for;
pub use setup::Setup;
