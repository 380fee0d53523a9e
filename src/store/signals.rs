//! Wakes workers and waiting requests as soon as there is something for them.

use tokio::sync::{Notify, broadcast};

use super::Store;

pub(super) struct Signals {
    work: Notify,
    changes: broadcast::Sender<String>,
}

impl Default for Signals {
    fn default() -> Self {
        Self { work: Notify::new(), changes: broadcast::Sender::new(1024) }
    }
}

impl Signals {
    pub fn work_arrived(&self) {
        self.work.notify_one();
    }

    pub fn job_changed(&self, id: &str) {
        // It is no failure that nobody is listening.
        let _ = self.changes.send(id.to_owned());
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
        while self.receiver.recv().await.is_ok_and(|id| id != self.id) {}
    }
}

impl Store {
    /// Subscribe before reading the job, so that no change can fall in between.
    pub fn changes(&self, id: &str) -> Changes {
        Changes { id: id.to_owned(), receiver: self.signals.changes.subscribe() }
    }

    /// Returns when a job may have been queued.
    pub async fn work_arrived(&self) {
        self.signals.work.notified().await;
    }
}
