//! Waiting for a lock, outside the database.
//!
//! A connection that waited inside it would get the lock even after its process had frozen, and so
//! would each of that process's others in turn. Meanwhile it would keep a place in the pool.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use super::database::LONGEST_IDLE;
use super::error::Result;

const FIRST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

pub(super) struct LockWait(Instant);

impl LockWait {
    pub fn begin() -> Self {
        Self(Instant::now())
    }

    /// Until the next try. Fails once even a frozen holder would have lost the lock.
    pub async fn pause(&self) -> Result<()> {
        let waited = self.0.elapsed();
        if waited > 2 * LONGEST_IDLE {
            let stuck = io::Error::new(ErrorKind::TimedOut, "a lock stays taken");
            return Err(sqlx::Error::from(stuck).into());
        }
        tokio::time::sleep((waited / 8).clamp(FIRST_PAUSE, LONGEST_PAUSE)).await;
        Ok(())
    }
}
