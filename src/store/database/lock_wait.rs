//! Waiting for a lock, outside the database.
//!
//! A connection that waited inside it would get the lock even after its process had frozen, and so
//! would each of that process's others in turn. Meanwhile it would keep a place in the pool.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use super::connect::LONGEST_IDLE;
use crate::store::error::Result;

const FIRST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

pub struct LockWait {
    began: Instant,
    patience: Duration,
}

impl LockWait {
    /// Until even a frozen holder would have lost the lock.
    pub fn begin() -> Self {
        Self::within(2 * LONGEST_IDLE)
    }

    pub fn within(patience: Duration) -> Self {
        Self { began: Instant::now(), patience }
    }

    /// Until the next try, if there is to be one.
    pub async fn pause(&self) -> Result<()> {
        let waited = self.began.elapsed();
        if waited > self.patience {
            let stuck = io::Error::new(ErrorKind::TimedOut, "a lock stays taken");
            return Err(sqlx::Error::from(stuck).into());
        }
        tokio::time::sleep((waited / 8).clamp(FIRST_PAUSE, LONGEST_PAUSE)).await;
        Ok(())
    }
}
