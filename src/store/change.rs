//! A transaction, with what must follow its commit: signals, and the removal of unused objects.

use sqlx::any::AnyRow;

use super::blocking::blocking;
use super::database::Transaction;
use super::error::Result;
use super::handle::Store;
use super::record::JobRecord;
use super::rows::column;
use super::signals::{CHANNEL, Signal};
use super::statement::{Statement, for_sqlite, sql};

pub(super) struct Change<'a> {
    pub store: &'a Store,
    tx: Transaction,
    /// Writes that go to SQLite with the next request. Each request wakes two threads while the one
    /// writer is held, which costs more than the statement does.
    unsent: Vec<Statement>,
    signals: Vec<Signal>,
    /// Matrices that may have lost their last use.
    released: Vec<String>,
}

impl Store {
    pub(super) async fn change(&self) -> Result<Change<'_>> {
        Ok(Change {
            store: self,
            tx: self.db.begin().await?,
            unsent: Vec::new(),
            signals: Vec::new(),
            released: Vec::new(),
        })
    }
}

impl Change<'_> {
    pub async fn run(&mut self, statement: Statement) -> Result<Vec<AnyRow>> {
        let db = &self.store.db;
        let query = match db.is_postgres {
            true => statement.for_postgres(),
            false => for_sqlite(self.unsent.drain(..).chain([statement])),
        };
        db.answer(query.fetch_all(&mut *self.tx)).await
    }

    /// For a statement that returns no rows. Its failure may come with a later one's.
    pub async fn write(&mut self, statement: Statement) -> Result<()> {
        match self.store.db.is_postgres {
            true => drop(self.run(statement).await?),
            false => self.unsent.push(statement),
        }
        Ok(())
    }

    /// Whoever changes a job or its tasks holds this lock.
    pub async fn lock_job(&mut self, id: &str) -> Result<Option<JobRecord>> {
        let rows = self.run(sql("SELECT * FROM jobs WHERE id = $1 FOR UPDATE").bind(id)).await?;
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
        if db.is_postgres {
            for signal in self.signals.clone() {
                self.run(
                    sql("SELECT 1 FROM pg_notify($1, $2)").bind(CHANNEL).bind(signal.payload()),
                )
                .await?;
            }
        }
        if let Some(last) = self.unsent.pop() {
            self.run(last).await?;
        }
        db.answer(self.tx.commit()).await?;
        self.signals.into_iter().for_each(|signal| signals.send(signal));
        if !unused.is_empty() {
            let objects = objects.clone();
            blocking(move || {
                unused.iter().for_each(|id| objects.remove(id));
                Ok(())
            })
            .await?;
        }
        Ok(())
    }

    /// Deletes the released matrices that nothing needs, and returns those that have an object.
    async fn collect(&mut self) -> Result<Vec<String>> {
        let (db, mut released, mut unused) =
            (&self.store.db, std::mem::take(&mut self.released), Vec::new());
        released.sort();
        released.dedup();
        for id in released {
            // Locking first makes the next statement see every other change to its uses.
            if db.is_postgres {
                self.run(sql("SELECT 1 FROM matrices WHERE id = $1 FOR UPDATE").bind(&id)).await?;
            }
            let deleted = sql("DELETE FROM matrices WHERE id = $1 AND state <> 'uploaded'
                 AND NOT EXISTS (SELECT 1 FROM job_matrices WHERE matrix_id = $1)
                 RETURNING CASE WHEN object IS NULL THEN id END");
            unused.extend(
                column::<Option<String>>(self.run(deleted.bind(&id)).await?)?.into_iter().flatten(),
            );
        }
        Ok(unused)
    }
}
