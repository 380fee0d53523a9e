//! From the uploaded matrix to the one that is fitted: which features are kept, and how the cells
//! are scaled. What that takes is learned once, so that new samples can be prepared alike.

mod preparation;
mod scaling;
mod statistics;
mod table;
#[cfg(test)]
mod tests;
mod variable;

pub use preparation::{Preparation, Scale, TopFeatures};
pub use scaling::Scaling;
pub use statistics::Statistics;
pub use table::{Gaps, Table};
