//! Runs blocking work, such as file access, off the async threads.

use std::io;

use super::error::Result;
use crate::blocking::spawn_blocking;

pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T> {
    Ok(spawn_blocking(work).await.map_err(io::Error::other)??)
}
