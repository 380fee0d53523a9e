//! A change is one write transaction, together with what must follow its commit: waking those who
//! wait for it, and removing the objects that it has left unused.

use std::sync::Arc;

use sqlx::any::AnyArguments;
use sqlx::query::QueryScalar;
use sqlx::{Any, QueryBuilder, query, query_as};

use super::database::{Flush, LockWait, Transaction, push_list};
use super::error::{Result, StoreError};
use super::handle::Store;
use super::job_record::JobRecord;
use super::objects::PendingObject;
use super::signals::{CHANNEL, Signal};

const IDS_AT_ONCE: usize = 500;

pub(super) struct Change<'a> {
    pub store: &'a Store,
    pub tx: Transaction,
    signals: Vec<Signal>,
    /// The ids of matrices that this change has stopped using. Its commit deletes those that
    /// nothing else uses.
    released: Vec<String>,
    /// The objects for which this change inserts a row.
    pub added: Vec<Arc<PendingObject>>,
}

impl Store {
    pub(super) async fn change(&self) -> Result<Change<'_>> {
        self.change_with(Flush::Now).await
    }

    pub(super) async fn change_with(&self, flush: Flush) -> Result<Change<'_>> {
        Ok(Change {
            store: self,
            tx: self.db.begin(flush).await?,
            signals: Vec::new(),
            released: Vec::new(),
            added: Vec::new(),
        })
    }

    /// Begins a change and locks the job's row, waiting for the lock if need be. Returns `None` if
    /// there is no such job.
    pub(super) async fn change_job(
        &self,
        id: &str,
        flush: Flush,
    ) -> Result<Option<(Change<'_>, JobRecord)>> {
        self.change_job_within(&LockWait::begin(), id, flush).await
    }

    pub(super) async fn change_job_within(
        &self,
        wait: &LockWait,
        id: &str,
        flush: Flush,
    ) -> Result<Option<(Change<'_>, JobRecord)>> {
        loop {
            let mut change = self.change_with(flush).await?;
            if let Some(job) = change.try_lock_job(id).await? {
                return Ok(Some((change, job)));
            }
            let exists = query("SELECT 1 FROM jobs WHERE id = $1").bind(id);
            if exists.fetch_optional(&mut change.tx).await?.is_none() {
                return Ok(None);
            }
            drop(change);
            wait.pause().await?;
        }
    }
}

impl Change<'_> {
    /// Takes the lock that anyone must hold to change a job or the state of its tasks. Returns
    /// `None` if another transaction holds it, or if the job has been deleted.
    pub async fn try_lock_job(&mut self, id: &str) -> Result<Option<JobRecord>> {
        let lock = query_as("SELECT * FROM jobs WHERE id = $1 FOR NO KEY UPDATE SKIP LOCKED");
        Ok(lock.bind(id).fetch_optional(&mut self.tx).await?)
    }

    /// The signal is sent only if the change is committed.
    pub fn signal(&mut self, signal: Signal) {
        self.signals.push(signal);
    }

    /// Runs a statement that stops some matrices from being used and returns their ids. Returns how
    /// many rows the statement has returned.
    pub async fn release(
        &mut self,
        statement: QueryScalar<'_, Any, String, AnyArguments>,
    ) -> Result<usize> {
        let ids = statement.fetch_all(&mut self.tx).await?;
        let count = ids.len();
        self.released.extend(ids);
        Ok(count)
    }

    pub async fn commit(mut self) -> Result<()> {
        let Store { db, objects, signals, .. } = self.store;
        let unused = self.delete_unused_matrices().await?;
        if db.is_postgres() {
            for signal in &self.signals {
                let notify = query("SELECT 1 FROM pg_notify($1, $2)");
                notify.bind(CHANNEL).bind(signal.payload()).execute(&mut self.tx).await?;
            }
        }
        // A commit that reports a failure may still have happened, so the new objects are kept
        // unless the failure is known to be a rollback. That exception matters on a full disk: each
        // retry would otherwise leave an object behind, and use up the space that deletions free.
        let before = Vec::from_iter(self.added.iter().map(|object| object.set_may_have_row(true)));
        let committed = self.tx.commit().await;
        if committed.as_ref().is_err_and(StoreError::is_surely_rolled_back) {
            for (object, may_have_row) in self.added.iter().zip(before) {
                object.set_may_have_row(may_have_row);
            }
        }
        committed?;
        self.signals.into_iter().for_each(|signal| signals.send(signal));
        if !unused.is_empty() {
            objects.remove(unused).await;
        }
        Ok(())
    }

    /// Deletes the rows of the released matrices that nothing uses. Returns the ids of those that
    /// also have an object in the storage.
    async fn delete_unused_matrices(&mut self) -> Result<Vec<String>> {
        let (db, mut released, mut unused) =
            (&self.store.db, std::mem::take(&mut self.released), Vec::new());
        released.sort();
        released.dedup();
        for ids in released.chunks(IDS_AT_ONCE) {
            // Two changes may each drop one of a matrix's last two uses. With the row locked first,
            // the later one sees what the earlier has committed, and deletes the matrix.
            if db.is_postgres() {
                let mut lock = QueryBuilder::new("SELECT 1 FROM matrices WHERE id IN ");
                push_list(&mut lock, ids);
                lock.push(" ORDER BY id COLLATE \"C\" FOR UPDATE");
                lock.build().execute(&mut self.tx).await?;
            }
            let mut delete = QueryBuilder::new(
                "DELETE FROM matrices WHERE state <> 'uploaded'
                 AND NOT EXISTS (SELECT 1 FROM job_matrices WHERE matrix_id = matrices.id)
                 AND id IN ",
            );
            push_list(&mut delete, ids);
            delete.push(" RETURNING CASE WHEN object IS NULL THEN id END");
            let deleted: Vec<Option<String>> =
                delete.build_query_scalar().fetch_all(&mut self.tx).await?;
            unused.extend(deleted.into_iter().flatten());
        }
        Ok(unused)
    }
}
