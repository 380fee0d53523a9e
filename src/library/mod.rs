//! Fits in the calling program, without the service but by its rules.

mod choices;
mod error;
mod flat;
mod input;
mod model;
mod params;
mod running;

pub use choices::{Combine, Init, Loss, Normalize, Preset, Rank, Scale};
pub use error::Error;
pub use flat::{Factorization, Nmf};
pub use input::Input;
pub use model::{Model, Warning};
pub use params::NmfParams;
