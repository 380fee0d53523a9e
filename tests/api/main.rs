//! The real binary, over real sockets, with a real SQLite database.

mod accuracy;
mod files;
mod hard_cases;
mod jobs;
mod lifecycle;
mod matrices;
mod papers;
mod projection;
mod refusals;
mod results;
mod support;

// Links the BLAS that ndarray multiplies with.
use nmf_service as _;
