//! What is read or worked out from stored matrices and factors when it is asked for. Each first
//! reserves all the memory that it will take.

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
