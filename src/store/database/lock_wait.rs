//! Waits for a lock by trying again after a pause, instead of blocking inside the database.
//!
//! A connection that blocked there would be granted the lock even after its process had frozen, and
//! so would each of that process's other waiting connections in turn. It would also keep its place
//! in the pool while it waited.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use super::connect::LONGEST_IDLE;
use crate::store::error::Result;

const FIRST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

pub struct LockWait {
    began: Instant,
    timeout: Duration,
}

impl LockWait {
    /// Waits long enough for even a frozen process to have lost the lock.
    pub fn begin() -> Self {
        Self::within(2 * LONGEST_IDLE)
    }

    pub fn within(timeout: Duration) -> Self {
        Self { began: Instant::now(), timeout }
    }

    /// Sleeps until the next try, or fails if the time is up.
    pub async fn pause(&self) -> Result<()> {
        let waited = self.began.elapsed();
        if waited > self.timeout {
            let stuck = io::Error::new(ErrorKind::TimedOut, "a lock stays taken");
            return Err(sqlx::Error::from(stuck).into());
        }
        tokio::time::sleep((waited / 8).clamp(FIRST_PAUSE, LONGEST_PAUSE)).await;
        Ok(())
    }
}
