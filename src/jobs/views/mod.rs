//! What is worked out from stored matrices and factors when it is asked for. None of it is stored.

mod catalogue;
mod components;
mod diagnostics;
mod markers;
mod matrix;
mod preview;
mod projection;

pub use components::Component;
pub use diagnostics::Diagnostics;
pub use preview::{Corner, Overview};
pub use projection::Projection;
