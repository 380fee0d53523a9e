//! Blocking work, kept off the async threads.

use std::any::Any;

use futures_util::TryFutureExt;
use tokio::task::JoinError;

/// Tokio's function of this name, which compiles all the machinery of a task anew for each type of
/// closure. Here they share one.
pub fn spawn_blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> impl Future<Output = Result<T, JoinError>> + Unpin {
    let work: Box<dyn FnOnce() -> Box<dyn Any + Send> + Send> = Box::new(|| Box::new(work()));
    tokio::task::spawn_blocking(work).map_ok(|done| *done.downcast().expect("what `work` returns"))
}
