//! Group commit for SQLite: changes that have waited for the writer together share one transaction,
//! and so one flush of the disk.
//!
//! One task owns the write connection, and lends it to one change after another in the order of
//! their arrival. (Connections that waited for SQLite's own lock would get it in no fair order.)
//! Each change after a group's first is a savepoint, so it can be rolled back alone. No change is
//! visible to a reader, or reported as done, before the whole group has been committed.
//!
//! Only that task begins and ends transactions, and nothing cancels it. So a caller's future may be
//! dropped at any point without leaving a transaction open.

use std::io::{self, ErrorKind};
use std::sync::Arc;

use sqlx::AnyConnection;
use tokio::sync::{Mutex, OwnedMutexGuard, mpsc, oneshot};

use super::connection::{Flush, GROUP_BYTES, WriteConnection};
use crate::store::error::{Result, StoreError};

type Reply<T> = oneshot::Sender<Result<T>>;

enum Request {
    Begin(Flush, Reply<WriteTransaction>),
    EmptyLog(Reply<bool>),
    Close(Reply<()>),
}

/// A handle to the task that owns the write connection.
#[derive(Clone)]
pub struct Writer {
    requests: mpsc::UnboundedSender<Request>,
    is_temporary: bool,
}

impl Writer {
    /// The database must be in WAL mode.
    pub async fn start(connection: AnyConnection, is_temporary: bool) -> Result<Self> {
        let connection = Arc::new(Mutex::new(WriteConnection::new(connection).await?));
        let (requests, queue) = mpsc::unbounded_channel();
        tokio::spawn(WriterTask { connection, queue }.run());
        Ok(Self { requests, is_temporary })
    }

    pub async fn begin(&self, flush: Flush) -> Result<WriteTransaction> {
        let flush = if self.is_temporary { Flush::Never } else { flush };
        self.ask(|reply| Request::Begin(flush, reply)).await
    }

    /// See [`WriteConnection::empty_log`].
    pub async fn empty_log(&self) -> Result<bool> {
        self.ask(Request::EmptyLog).await
    }

    /// The changes that are waiting already are served first.
    pub async fn close(&self) {
        let _ = self.ask(Request::Close).await;
    }

    async fn ask<T>(&self, request: impl FnOnce(Reply<T>) -> Request) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        // If the task has ended, this drops `reply`, which the next line reports.
        let _ = self.requests.send(request(reply));
        answer.await.map_err(|_| sqlx::Error::PoolClosed)?
    }
}

/// One change's use of the write connection. Dropping it rolls the change back.
#[derive(Debug)]
pub struct WriteTransaction {
    pub connection: OwnedMutexGuard<WriteConnection>,
    /// Asks the writer's task for a commit, and tells it where to report the outcome.
    commit: oneshot::Sender<Reply<()>>,
}

impl WriteTransaction {
    /// Returns once the change's group has been committed, or has failed.
    pub async fn commit(self) -> Result<()> {
        let (reply, outcome) = oneshot::channel();
        drop(self.connection);
        let _ = self.commit.send(reply);
        outcome.await.map_err(|_| sqlx::Error::PoolClosed)?
    }
}

struct WriterTask {
    /// A change holds the lock for as long as the connection is lent to it.
    connection: Arc<Mutex<WriteConnection>>,
    queue: mpsc::UnboundedReceiver<Request>,
}

/// The changes in the open transaction.
struct Group {
    flush: Flush,
    /// Those that have asked for a commit, and wait for its outcome.
    members: Vec<Reply<()>>,
    /// A request that was taken from the queue and could not join. It is served next.
    left_over: Option<Request>,
}

impl WriterTask {
    async fn run(mut self) {
        let mut next = self.queue.recv().await;
        while let Some(request) = next.take() {
            match request {
                // Its caller has stopped waiting.
                Request::Begin(_, first) if first.is_closed() => {}
                Request::Begin(flush, first) => next = self.run_group(flush, first).await,
                Request::EmptyLog(reply) => {
                    let emptied = self.connection.lock().await.empty_log().await;
                    let _ = reply.send(emptied.map_err(StoreError::from));
                }
                Request::Close(reply) => {
                    self.connection.lock().await.close().await;
                    let _ = reply.send(Ok(()));
                    return;
                }
            }
            if next.is_none() {
                next = self.queue.recv().await;
            }
        }
    }

    /// Runs one transaction from its beginning to its end. Returns [`Group::left_over`].
    async fn run_group(&mut self, flush: Flush, first: Reply<WriteTransaction>) -> Option<Request> {
        if let Err(error) = self.connection.lock().await.begin(flush).await {
            let _ = first.send(Err(error.into()));
            return None;
        }
        let Some(first) = self.lend(first).await else {
            self.connection.lock().await.roll_back().await;
            return None;
        };
        let mut group = Group { flush, members: vec![first], left_over: None };
        let mut outcome = self.add_waiting_changes(&mut group).await;
        let mut connection = self.connection.lock().await;
        if outcome.is_ok() {
            outcome = connection.execute("COMMIT").await;
        } else if connection.found_disk_full {
            // One change's statement has made SQLite roll back the whole transaction. The others
            // must learn that cause, and not only that a savepoint has gone.
            outcome = Err(io::Error::from(ErrorKind::StorageFull).into());
        }
        if outcome.is_err() {
            connection.roll_back().await;
        }
        let outcome = outcome.map_err(Arc::new);
        for member in group.members {
            let _ = member.send(outcome.clone().map_err(StoreError::Commit));
        }
        group.left_over
    }

    /// Only the changes that are waiting now may join, or a steady stream of them would put off the
    /// commit for ever.
    async fn add_waiting_changes(&mut self, group: &mut Group) -> sqlx::Result<()> {
        for _ in 0..self.queue.len() {
            let has_room = self.connection.lock().await.bytes_written < GROUP_BYTES;
            let change = match self.queue.try_recv() {
                Ok(Request::Begin(flush, change)) if has_room && flush <= group.flush => change,
                other => {
                    group.left_over = other.ok();
                    break;
                }
            };
            if let Err(error) = self.execute("SAVEPOINT change").await {
                group.left_over = Some(Request::Begin(group.flush, change));
                return Err(error);
            }
            match self.lend(change).await {
                Some(member) => group.members.push(member),
                None => self.execute("ROLLBACK TO change").await?,
            }
            self.execute("RELEASE change").await?;
        }
        Ok(())
    }

    /// Lends the connection until the change asks for a commit, and returns where to report the
    /// outcome of that. Returns `None` if the change was dropped instead.
    async fn lend(&self, change: Reply<WriteTransaction>) -> Option<Reply<()>> {
        let connection = Arc::clone(&self.connection).lock_owned().await;
        let (commit, asked) = oneshot::channel();
        let _ = change.send(Ok(WriteTransaction { connection, commit }));
        asked.await.ok()
    }

    async fn execute(&self, sql: &'static str) -> sqlx::Result<()> {
        self.connection.lock().await.execute(sql).await
    }
}
