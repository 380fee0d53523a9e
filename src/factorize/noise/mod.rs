//! The residuals of a fit, cell by cell and in the user's units: the loss in each line, the size of
//! the noise, and which cells are outliers. Nothing here changes the factors.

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
pub use outliers::{PreviousRound, winsorize, with_peaks_cut};
pub use product::Product;
pub use trend::{Trend, mean, quantile};
