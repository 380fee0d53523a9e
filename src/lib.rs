//! Nonnegative matrix factorization, V ≈ W·H, as an HTTP service.
//!
//! The product is the `nmf` binary and its HTTP API. A program can also fit a matrix itself:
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
mod factorize;
mod formats;
mod jobs;
mod kernels;
mod library;
mod matrix;
mod memory;
mod metrics;
mod prepare;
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
pub use library::{Error, Factorization, Nmf};
