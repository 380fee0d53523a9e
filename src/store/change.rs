//! A transaction, with what must follow its commit: signals, and the removal of unused objects.

use std::sync::Arc;

use sqlx::any::AnyArguments;
use sqlx::query::QueryScalar;
use sqlx::{Any, QueryBuilder, query, query_as};

use super::database::{Flush, LockWait, Transaction, push_list};
use super::error::{Result, StoreError};
use super::handle::Store;
use super::job_record::JobRecord;
use super::objects::Pending;
use super::signals::{CHANNEL, Signal};

const IDS_AT_ONCE: usize = 500;

pub(super) struct Change<'a> {
    pub store: &'a Store,
    pub tx: Transaction,
    signals: Vec<Signal>,
    /// Matrices that may have lost their last use.
    released: Vec<String>,
    /// The objects that it names for the first time.
    pub added: Vec<Arc<Pending>>,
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

    /// Begins a change with the job locked, if there is such a job.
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
    /// Whoever changes a job, or the state of its tasks, holds this lock. `None` if another has it,
    /// or the job has gone.
    pub async fn try_lock_job(&mut self, id: &str) -> Result<Option<JobRecord>> {
        let lock = query_as("SELECT * FROM jobs WHERE id = $1 FOR NO KEY UPDATE SKIP LOCKED");
        Ok(lock.bind(id).fetch_optional(&mut self.tx).await?)
    }

    pub fn signal(&mut self, signal: Signal) {
        self.signals.push(signal);
    }

    /// Runs a statement that returns the ids of matrices which it has let go of.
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
        let unused = self.collect().await?;
        if db.is_postgres() {
            for signal in &self.signals {
                let notify = query("SELECT 1 FROM pg_notify($1, $2)");
                notify.bind(CHANNEL).bind(signal.payload()).execute(&mut self.tx).await?;
            }
        }
        // A commit that reports failure may still have happened. But each try on a full disk would
        // then leave an object behind, and take the room that a deletion has made.
        let before = Vec::from_iter(self.added.iter().map(|object| object.set_may_be_named(true)));
        let committed = self.tx.commit().await;
        if committed.as_ref().is_err_and(StoreError::is_surely_rolled_back) {
            for (object, may_be_named) in self.added.iter().zip(before) {
                object.set_may_be_named(may_be_named);
            }
        }
        committed?;
        self.signals.into_iter().for_each(|signal| signals.send(signal));
        if !unused.is_empty() {
            objects.remove(unused).await;
        }
        Ok(())
    }

    /// Deletes the released matrices that nothing needs, and returns those that have an object.
    async fn collect(&mut self) -> Result<Vec<String>> {
        let (db, mut released, mut unused) =
            (&self.store.db, std::mem::take(&mut self.released), Vec::new());
        released.sort();
        released.dedup();
        for ids in released.chunks(IDS_AT_ONCE) {
            // Locking first makes the next statement see every other change to their uses.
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
