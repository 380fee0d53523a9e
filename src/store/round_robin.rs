//! Shares the workers fairly among owners, by claiming their tasks in rotation.
//!
//! Each process keeps its own rotation. One that all processes shared would be a row that every
//! claim has to lock.

use std::collections::{HashMap, VecDeque};
use std::sync::{Mutex, MutexGuard};
use std::time::Instant;

use sqlx::query_scalar;

use super::database::Database;
use super::error::Result;
use crate::sync::lock;

/// When this process last claimed a task of each owner.
#[derive(Default)]
pub(super) struct RoundRobin(Mutex<HashMap<String, Instant>>);

impl RoundRobin {
    fn last(&self) -> MutexGuard<'_, HashMap<String, Instant>> {
        lock(&self.0)
    }

    /// The owners that have a queued task costing at most `max_cost`, beginning with the one that
    /// this process has served least recently. The recursive query skips from one owner to the next
    /// through the index, so its time does not depend on the lengths of their queues.
    pub async fn waiting_owners(&self, db: &Database, max_cost: i64) -> Result<VecDeque<String>> {
        let owners = query_scalar(
            "WITH RECURSIVE waiting (name) AS (
                 SELECT min(owner) FROM tasks WHERE state = 'queued'
                 UNION ALL
                 SELECT (SELECT min(owner) FROM tasks WHERE state = 'queued' AND owner > name)
                 FROM waiting WHERE name IS NOT NULL)
             SELECT name FROM waiting
             WHERE (SELECT min(cost) FROM tasks WHERE state = 'queued' AND owner = name) <= $1
             ORDER BY (SELECT count(*) FROM tasks WHERE state = 'running' AND owner = name),
                 (SELECT min(seq) FROM tasks WHERE state = 'queued' AND owner = name)",
        );
        let mut owners: Vec<String> = owners.bind(max_cost).fetch_all(&db.lookups).await?;
        let last = self.last();
        owners.sort_by_key(|owner| last.get(owner).copied());
        Ok(owners.into())
    }

    pub fn record_claim(&self, owner: &str) {
        self.last().insert(owner.to_owned(), Instant::now());
    }
}
