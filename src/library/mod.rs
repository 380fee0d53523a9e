//! The Rust API. It fits in the calling process, with no server, but with the service's checks and
//! results.

mod error;
mod input;
mod model;
mod params;
mod running;

pub use error::Error;
pub use input::Input;
pub use model::Model;
pub use params::{Nmf, NmfParams};
