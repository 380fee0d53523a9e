//! Fits in the calling program, without the service but by its rules.

mod error;
mod input;
mod model;
mod params;
mod running;

pub use error::Error;
pub use input::Input;
pub use model::Model;
pub use params::{Nmf, NmfParams};
