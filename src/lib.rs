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
//!
//! Or without arrays:
//!
//! ```
//! use nmf_service::Nmf;
//!
//! let v = [1.0, 2.0, 4.0, /* the second row */ 3.0, f64::NAN, 12.0];
//! let fit = Nmf::new(1).with("loss", "kl").fit(2, 3, &v)?;
//! assert!((fit.w[1] * fit.h[1] - 6.0).abs() < 1e-3, "the missing cell is predicted");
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
mod permissions;
mod prepare;
mod stop;
mod store;
mod study;
#[cfg(test)]
mod testing;
mod tls;
mod ui;
mod warning;
mod worker;

pub use cli::run;
#[cfg(fuzzing)]
pub use formats::fuzz_reader;
#[doc(hidden)]
pub use kernels::Allocator;
pub use library::{
    Combine, Error, Factorization, Init, Input, Loss, Model, Nmf, NmfParams, Normalize, Preset,
    Rank, Scale, Warning,
};
/// The version whose arrays go in and come out.
pub use ndarray;
