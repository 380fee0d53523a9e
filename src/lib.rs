//! Nonnegative matrix factorization, V ≈ W·H, as an HTTP service.
//!
//! The product is the `nmf` binary and its HTTP API; `docs/architecture.md` maps the modules.

mod api;
mod choice;
mod cli;
mod factorize;
mod formats;
mod jobs;
mod kernels;
mod matrix;
mod store;
#[cfg(test)]
mod testing;
mod warning;
mod worker;

pub use cli::run;
