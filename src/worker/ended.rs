//! Identifies the tokio tasks of a `JoinSet` as they end.

use tokio::task::{Id, JoinError};

/// The id of a task that has ended, whether it returned or panicked.
pub fn id_of(ended: Result<(Id, ()), JoinError>) -> Id {
    ended.map_or_else(|panic| panic.id(), |(id, ())| id)
}
