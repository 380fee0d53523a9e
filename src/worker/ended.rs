//! Tokio's tasks, as they end.

use tokio::task::{Id, JoinError};

/// Whether it has returned or panicked.
pub fn id_of(ended: Result<(Id, ()), JoinError>) -> Id {
    ended.map_or_else(|panic| panic.id(), |(id, ())| id)
}
