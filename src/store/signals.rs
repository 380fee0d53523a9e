//! Wakes workers and waiting requests as soon as there is something for them, in this process and
//! through PostgreSQL in the others. Both also poll, since SQLite has no such channel and a
//! connection can break.

use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::PgListener;
use tokio::sync::{Notify, broadcast};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::Store;

pub(super) const CHANNEL: &str = "nmf";
const POLL: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub(super) enum Signal {
    Work,
    /// The job with this id has changed.
    Job(String),
}

impl Signal {
    pub fn payload(&self) -> &str {
        match self {
            Self::Work => "",
            Self::Job(id) => id,
        }
    }
}

pub(super) struct Signals {
    work: Notify,
    changes: broadcast::Sender<String>,
    pub closed: CancellationToken,
}

impl Default for Signals {
    fn default() -> Self {
        Self {
            work: Notify::new(),
            changes: broadcast::Sender::new(1024),
            closed: CancellationToken::new(),
        }
    }
}

impl Signals {
    pub fn send(&self, signal: Signal) {
        match signal {
            Signal::Work => self.work.notify_one(),
            // It is no failure that nobody is listening.
            Signal::Job(id) => drop(self.changes.send(id)),
        }
    }
}

/// Passes on PostgreSQL's notifications until the store is closed.
pub(super) async fn relay(url: String, signals: Arc<Signals>) {
    let listen = async || -> sqlx::Result<()> {
        let mut listener = PgListener::connect(&url).await?;
        listener.listen(CHANNEL).await?;
        // A connection that was cut off is silent too, so a silent one is replaced.
        while let Ok(notification) = timeout(Duration::from_secs(60), listener.recv()).await {
            signals.send(match notification?.payload() {
                "" => Signal::Work,
                id => Signal::Job(id.to_owned()),
            });
        }
        Ok(())
    };
    while let Some(ended) = signals.closed.run_until_cancelled(listen()).await {
        if ended.is_err() {
            tokio::time::sleep(POLL).await;
        }
    }
}

/// The changes to one job from the moment of subscribing on.
pub struct Changes {
    id: String,
    receiver: broadcast::Receiver<String>,
}

impl Changes {
    /// Returns when the job may have changed.
    pub async fn next(&mut self) {
        let _ = timeout(POLL, self.signalled()).await;
    }

    pub(super) async fn signalled(&mut self) {
        while self.receiver.recv().await.is_ok_and(|id| id != self.id) {}
    }
}

impl Store {
    /// Subscribe before reading the job, so that no change can fall in between.
    pub fn changes(&self, id: &str) -> Changes {
        Changes { id: id.to_owned(), receiver: self.signals.changes.subscribe() }
    }

    /// Returns when there may be a task to claim.
    pub async fn work_arrived(&self) {
        let _ = timeout(POLL, self.signals.work.notified()).await;
    }
}
