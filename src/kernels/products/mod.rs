//! Everything that reads V: its two products, the ratios of the divergences, and the residual.

mod bands;
mod dense;
mod operand;
mod ratio;
mod reading;
mod residual;
mod sampled;
mod scaled;
mod sparse;
mod splits;

pub use operand::Operand;
pub use ratio::{Divisor, Ratio, RatioSums, ratio_product_of_ones};
pub use residual::{residual_squared, weighted_residual};
pub use scaled::Scaled;
