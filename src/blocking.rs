//! Blocking work, kept off the async threads.

use std::any::Any;
use std::io;
use std::sync::Arc;

use futures_util::TryFutureExt;
use tokio::task::JoinError;

use crate::stop::AbandonOnDrop;

/// Like tokio's function of this name, but quicker to compile. Tokio instantiates all its task
/// machinery for each type of closure; boxing the closure and its result lets all callers share one
/// instance.
pub fn spawn_blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> impl Future<Output = Result<T, JoinError>> + Unpin {
    let work: Box<dyn FnOnce() -> Box<dyn Any + Send> + Send> = Box::new(|| Box::new(work()));
    tokio::task::spawn_blocking(work).map_ok(|done| *done.downcast().expect("what `work` returns"))
}

/// Like [`spawn_blocking`], but the work is abandoned at its next `stop::check` if the future is
/// dropped. Use it only for work that has no side effects.
pub async fn spawn_cancellable<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, JoinError> {
    let guard = AbandonOnDrop::default();
    let stop = Arc::clone(&guard.0);
    spawn_blocking(move || stop.over(work)).await
}

/// Finds out why a blocking task failed. `Ok` is the I/O error with which reading a streamed matrix
/// unwound it. `Err` is the message of any other panic, which is a bug.
pub fn cause_of(error: JoinError) -> Result<io::Error, String> {
    let said = error.to_string();
    error.try_into_panic().ok().and_then(|payload| Some(*payload.downcast().ok()?)).ok_or(said)
}
