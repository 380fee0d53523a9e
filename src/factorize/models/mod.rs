//! A file per loss or model. Each holds its factors, takes steps and measures itself, behind the
//! one trait that the driver knows.

mod choose;
mod divergence;
mod gradient_parts;
mod iterate;
mod least_squares;
mod model;
mod multiplicative;
mod newton;
mod polish;
mod rotation;
mod setup;
mod spread;
mod symmetric;
mod weighted;

pub use choose::{follow, model_for};
pub use model::Model;
pub use polish::polish_for;
pub use setup::Setup;
