//! Jobs as the API sees them: submitting, listing, cancelling and deleting, and their callbacks.

mod callbacks;
mod rows;

pub use callbacks::DueCallback;
pub use rows::{Idempotency, JobFilter, NewJob, Totals};
