//! What a fit leaves over, cell by cell and in the user's units: its loss in each line, how large
//! the noise is, and which cells are outliers. Nothing here takes a step.

mod cell_loss;
mod cells;
mod dispersion;
mod line_fit;
mod model;
mod outliers;
mod product;
mod trend;

pub use cell_loss::CellLoss;
pub use cells::{Cell, Cells};
pub use line_fit::{LineFit, line_fits};
pub use model::Noise;
pub use outliers::{Before, discounted, with_peaks_cut};
pub use product::Product;
pub use trend::{Trend, mean, quantile};
