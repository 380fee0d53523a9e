//! Wakes workers and waiting requests as soon as there is something for them: through channels in
//! this process, and through PostgreSQL's `NOTIFY` in the others. Those who wait also poll, since
//! SQLite cannot notify other processes, and a connection to PostgreSQL can break.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use sqlx::postgres::PgListener;
use tokio::sync::{Notify, watch};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use crate::sync::lock;

pub(super) const CHANNEL: &str = "nmf";
/// The payload of [`Signal::Callback`]. It cannot be mistaken for a job's id, which is a UUID.
const CALLBACK: &str = "callback";
const POLL: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub(super) enum Signal {
    Work,
    Callback,
    /// The job with this id has changed.
    Job(String),
}

impl Signal {
    pub fn payload(&self) -> &str {
        match self {
            Self::Work => "",
            Self::Callback => CALLBACK,
            Self::Job(id) => id,
        }
    }
}

#[derive(Default)]
pub(super) struct Signals {
    work: Notify,
    callback: Notify,
    /// A channel for each job that somebody waits for, so that a change wakes only them.
    watched: Mutex<HashMap<String, watch::Sender<()>>>,
    pub closed: CancellationToken,
}

impl Signals {
    fn watched(&self) -> MutexGuard<'_, HashMap<String, watch::Sender<()>>> {
        lock(&self.watched)
    }

    pub fn subscribe(self: &Arc<Self>, id: &str) -> Changes {
        let receiver = Some(self.watched().entry(id.to_owned()).or_default().subscribe());
        Changes { id: id.to_owned(), receiver, signals: Arc::clone(self) }
    }

    pub async fn work_arrived(&self) {
        let _ = timeout(POLL, self.work.notified()).await;
    }

    pub async fn callback_arrived(&self) {
        let _ = timeout(POLL, self.callback.notified()).await;
    }

    pub fn send(&self, signal: Signal) {
        match signal {
            Signal::Work => self.work.notify_one(),
            Signal::Callback => self.callback.notify_one(),
            Signal::Job(id) => self.watched().get(&id).map_or((), |job| job.send_replace(())),
        }
    }
}

/// Passes on PostgreSQL's notifications until the store is closed.
pub(super) async fn relay(url: String, signals: Arc<Signals>) {
    let listen = async || -> sqlx::Result<()> {
        let mut listener = PgListener::connect(&url).await?;
        listener.listen(CHANNEL).await?;
        // A connection that has been cut looks just like an idle one, so it is replaced after a
        // minute without a notification.
        while let Ok(notification) = timeout(Duration::from_secs(60), listener.recv()).await {
            signals.send(match notification?.payload() {
                "" => Signal::Work,
                CALLBACK => Signal::Callback,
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
    receiver: Option<watch::Receiver<()>>,
    signals: Arc<Signals>,
}

impl Changes {
    /// Returns when the job may have changed.
    pub async fn next(&mut self) {
        let _ = timeout(POLL, self.signalled()).await;
    }

    pub(super) async fn signalled(&mut self) {
        if let Some(receiver) = &mut self.receiver {
            let _ = receiver.changed().await;
        }
    }
}

impl Drop for Changes {
    fn drop(&mut self) {
        let mut watched = self.signals.watched();
        // The receiver is dropped under the lock. Otherwise two subscribers that leave together
        // could each see the other, and neither would remove the channel.
        self.receiver = None;
        if watched.get(&self.id).is_some_and(watch::Sender::is_closed) {
            watched.remove(&self.id);
        }
    }
}
