//! A transaction, with what must follow its commit: signals, and the removal of unused objects.

use std::sync::Arc;

use super::database::Transaction;
use super::error::{Result, StoreError};
use super::handle::Store;
use super::job_record::JobRecord;
use super::lock_wait::LockWait;
use super::pending::Pending;
use super::row::Row;
use super::signals::{CHANNEL, Signal};
use super::sqlite::Flush;
use super::statement::{Statement, sql};
use super::values::column;

const IDS_AT_ONCE: usize = 500;

pub(super) struct Change<'a> {
    pub store: &'a Store,
    tx: Transaction,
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
            } else if change.run(sql("SELECT 1 FROM jobs WHERE id = $1").bind(id)).await?.is_empty()
            {
                return Ok(None);
            }
            drop(change);
            wait.pause().await?;
        }
    }
}

impl Change<'_> {
    pub async fn run(&mut self, statement: Statement) -> Result<Vec<Row>> {
        self.tx.run(statement).await
    }

    /// For a statement that returns no rows.
    pub async fn write(&mut self, statement: Statement) -> Result<()> {
        self.run(statement).await.map(drop)
    }

    /// Whoever changes a job, or the state of its tasks, holds this lock. `None` if another has it,
    /// or the job has gone.
    pub async fn try_lock_job(&mut self, id: &str) -> Result<Option<JobRecord>> {
        let lock = sql("SELECT * FROM jobs WHERE id = $1 FOR NO KEY UPDATE SKIP LOCKED");
        let rows = self.run(lock.bind(id)).await?;
        rows.first().map(JobRecord::from_row).transpose()
    }

    pub fn signal(&mut self, signal: Signal) {
        self.signals.push(signal);
    }

    /// Runs a statement that returns the ids of matrices which it has let go of.
    pub async fn release(&mut self, query: Statement) -> Result<usize> {
        let ids = column::<String>(self.run(query).await?)?;
        let count = ids.len();
        self.released.extend(ids);
        Ok(count)
    }

    pub async fn commit(mut self) -> Result<()> {
        let Store { db, objects, signals, .. } = self.store;
        let unused = self.collect().await?;
        if db.is_postgres() {
            for signal in self.signals.clone() {
                self.run(
                    sql("SELECT 1 FROM pg_notify($1, $2)").bind(CHANNEL).bind(signal.payload()),
                )
                .await?;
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
                let lock = sql("SELECT 1 FROM matrices").then_list(" WHERE id IN ", ids);
                self.run(lock.then(" ORDER BY id COLLATE \"C\" FOR UPDATE")).await?;
            }
            let delete = sql("DELETE FROM matrices WHERE state <> 'uploaded'
                 AND NOT EXISTS (SELECT 1 FROM job_matrices WHERE matrix_id = matrices.id)")
            .then_list(" AND id IN ", ids)
            .then(" RETURNING CASE WHEN object IS NULL THEN id END");
            unused.extend(column::<Option<String>>(self.run(delete).await?)?.into_iter().flatten());
        }
        Ok(unused)
    }
}
