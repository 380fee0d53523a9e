//! Nonnegative matrix factorization, V ≈ W·H, as an HTTP service.
//!
//! The product is the `nmf` binary and its HTTP API. A program can also fit a matrix itself, with
//! the same rules and the same results:
//!
//! ```
//! use nmf_service::ndarray::array;
//! use nmf_service::{Input, Loss, Nmf};
//!
//! let counts = array![[8, 4, 0, 0], [4, 2, 0, 0], [0, 0, 3, 9], [2, 1, 1, 3]];
//! let model = Nmf::params(2).loss(Loss::Kl).restarts(4).fit(&counts)?;
//! assert!(model.relative_error() < 1e-4);
//!
//! let new_row = Input::sparse((1, 4), [(0, 2, 2.0), (0, 3, 6.0)]);
//! let rebuilt = model.transform(new_row)?.dot(&model.h());
//! assert!((rebuilt[[0, 3]] - 6.0).abs() < 1e-3);
//! # Ok::<(), nmf_service::Error>(())
//! ```

#![warn(missing_docs)]

mod api;
mod blocking;
mod choice;
mod cli;
mod devices;
mod factorize;
mod formats;
mod gpu;
mod group;
mod jobs;
mod kernels;
mod library;
mod matrix;
mod memory;
mod metrics;
mod parameters;
mod permissions;
mod prepare;
mod stop;
mod store;
mod study;
mod sync;
#[cfg(test)]
mod testing;
mod tls;
mod ui;
mod warning;
mod worker;

pub use cli::run;
pub use factorize::{Combine, Init, Loss, Normalize, Preset, Rank, Scale};
#[cfg(fuzzing)]
pub use formats::fuzz_reader;
pub use library::{Error, Input, Model, Nmf, NmfParams};
/// The version whose arrays go in and come out.
pub use ndarray;
pub use warning::Warning;
