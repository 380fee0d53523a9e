//! The handle through which everything is stored.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use sqlx::any::AnyArguments;
use sqlx::query::QueryScalar;
use sqlx::{Any, query};

use super::database::Database;
use super::disk::DataDir;
use super::error::Result;
use super::objects::Objects;
use super::owner::Owner;
use super::round_robin::RoundRobin;
use super::signals::{Changes, Signals};

#[derive(Clone)]
pub struct Store {
    pub(super) db: Database,
    pub(super) objects: Objects,
    pub(super) signals: Arc<Signals>,
    pub(super) data_dir: Arc<DataDir>,
    pub(super) round_robin: Arc<RoundRobin>,
    pub(super) lease: Duration,
    /// The client for whom this handle acts. It sees that owner's jobs and matrices, and creates
    /// new ones in its name.
    pub(super) owner: Owner,
}

impl Store {
    pub fn owned_by(&self, owner: Owner) -> Self {
        Self { owner, ..self.clone() }
    }

    pub async fn close(&self) {
        self.signals.closed.cancel();
        self.db.close().await;
    }

    /// Whether both the database and the storage answer.
    pub async fn check(&self) -> Result<()> {
        query("SELECT 1 FROM installation").execute(&self.db.lookups).await?;
        self.objects.run(|objects| objects.find_marker()).await
    }

    /// Whether the object storage has failed for this process, and has not passed
    /// [`Self::examine_storage`] since.
    pub fn is_storage_failing(&self) -> bool {
        self.objects.watchdog.is_failing()
    }

    /// Tests the object storage by writing, reading and deleting a small object.
    pub async fn examine_storage(&self) -> Result<()> {
        self.objects.watchdog.self_test().await
    }

    /// Runs a query for one `sum()`, which SQL makes null when there are no rows.
    pub(super) async fn sum(
        &self,
        sum: QueryScalar<'_, Any, Option<i64>, AnyArguments>,
    ) -> Result<u64> {
        Ok(sum.fetch_one(&self.db.scans).await?.unwrap_or(0) as u64)
    }

    /// A directory for temporary files.
    pub fn scratch(&self) -> &Path {
        &self.data_dir.scratch
    }

    /// Whether workers on other machines may be using this store.
    pub fn is_for_cluster(&self) -> bool {
        self.db.is_postgres()
    }

    pub fn lease(&self) -> Duration {
        self.lease
    }

    /// Subscribes to a job's changes. Call this before reading the job, or a change between the two
    /// could be missed.
    pub fn changes(&self, id: &str) -> Changes {
        self.signals.subscribe(id)
    }

    /// Returns when there may be a task to claim.
    pub async fn work_arrived(&self) {
        self.signals.work_arrived().await;
    }
}
