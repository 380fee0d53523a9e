//! The handle through which everything is stored.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use sqlx::any::AnyArguments;
use sqlx::query::QueryScalar;
use sqlx::{Any, query};

use super::database::Database;
use super::disk::Home;
use super::error::Result;
use super::objects::Objects;
use super::owner::Owner;
use super::round_robin::Turns;
use super::signals::{Changes, Signals};

#[derive(Clone)]
pub struct Store {
    pub(super) db: Database,
    pub(super) objects: Objects,
    pub(super) signals: Arc<Signals>,
    pub(super) home: Arc<Home>,
    pub(super) turns: Arc<Turns>,
    pub(super) lease: Duration,
    /// Whose jobs and matrices clients see and create through this handle.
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

    /// Whether it has failed this process, and has not passed [`Self::examine_storage`] since.
    pub fn is_storage_in_doubt(&self) -> bool {
        self.objects.watched.is_in_doubt()
    }

    pub async fn examine_storage(&self) -> Result<()> {
        self.objects.watched.examine().await
    }

    /// What a query for one sum of lengths gives.
    pub(super) async fn sum(
        &self,
        sum: QueryScalar<'_, Any, Option<i64>, AnyArguments>,
    ) -> Result<u64> {
        Ok(sum.fetch_one(&self.db.scans).await?.unwrap_or(0) as u64)
    }

    /// A directory for temporary files.
    pub fn scratch(&self) -> &Path {
        &self.home.scratch
    }

    /// Whether workers on other machines may be using it.
    pub fn is_for_cluster(&self) -> bool {
        self.db.is_postgres()
    }

    pub fn lease(&self) -> Duration {
        self.lease
    }

    /// Subscribe before reading the job, so that no change can fall in between.
    pub fn changes(&self, id: &str) -> Changes {
        self.signals.subscribe(id)
    }

    /// Returns when there may be a task to claim.
    pub async fn work_arrived(&self) {
        self.signals.work_arrived().await;
    }
}
