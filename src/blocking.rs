//! Blocking work, kept off the async threads.

use std::any::Any;
use std::io;
use std::sync::Arc;

use futures_util::TryFutureExt;
use tokio::task::JoinError;

use crate::stop::Wanted;

/// Tokio's function of this name, which compiles all the machinery of a task anew for each type of
/// closure. Here they share one.
pub fn spawn_blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> impl Future<Output = Result<T, JoinError>> + Unpin {
    let work: Box<dyn FnOnce() -> Box<dyn Any + Send> + Send> = Box::new(|| Box::new(work()));
    tokio::task::spawn_blocking(work).map_ok(|done| *done.downcast().expect("what `work` returns"))
}

/// The same for work that changes nothing, and so is abandoned if the future is dropped.
pub async fn while_wanted<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, JoinError> {
    let wanted = Wanted::default();
    let stop = Arc::clone(&wanted.0);
    spawn_blocking(move || stop.over(work)).await
}

/// The disk's error, if work has ended on that beneath a streamed matrix. Else what it says of a bug.
pub fn cause_of(error: JoinError) -> Result<io::Error, String> {
    let said = error.to_string();
    error.try_into_panic().ok().and_then(|payload| Some(*payload.downcast().ok()?)).ok_or(said)
}
