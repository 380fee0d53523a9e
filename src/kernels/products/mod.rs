//! Everything that reads V: its two products, the ratios of the divergences, and the residual.

mod bands;
mod columns;
mod dense;
mod empty;
mod following;
mod magnitudes;
mod mask;
mod operand;
mod prepared;
mod ratio;
mod reading;
mod residual;
mod scaled;
mod share;
mod sparse;
mod splits;
mod stack;
mod streaming;
mod terms;
mod transposed;

pub use empty::empty_lines;
pub use following::follow;
pub use operand::Operand;
pub use prepared::Prepared;
pub use ratio::{Divisor, Ratio, RatioSums, ratio_product_of_ones};
pub use residual::{residual_squared, weighted_residual};
pub use scaled::{Multiplier, Scaled};
pub use share::{Order, Share};
#[cfg(test)]
pub use sparse::is_scattered;
pub use stack::{Stack, StackMember};
pub use streaming::{ProductInto, for_each_block};
pub use transposed::transposed;
