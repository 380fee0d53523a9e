//! Views of a job's stored matrices and factors, which are computed on request. Each reserves all
//! the memory that it needs before it starts.

mod catalogue;
mod components;
mod diagnostics;
mod markers;
mod matrix;
mod preview;
mod projection;
mod results;

pub use components::Component;
pub use diagnostics::Diagnostics;
pub use preview::{Corner, Overview};
pub use projection::Projection;
