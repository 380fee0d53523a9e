//! Notices when the object storage fails or hangs. A call on a dead network mount never returns,
//! and a fixed timeout would also end a slow transfer. So while work goes on, the storage is probed
//! with a small read, and the work is given up only if the probe gets no answer.

use std::io::{self, ErrorKind, Read};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::storage::{MARKER, Storage};
use crate::blocking::spawn_blocking;
use crate::store::error::{Result, StoreError};
use crate::store::values::new_id;
use crate::sync::lock;

/// How often the storage is probed while work is running.
const PROBE_EVERY: Duration = Duration::from_secs(1);
/// All work is given up when a probe has had no answer for this long. Even a slow link answers
/// sooner.
const PROBE_TIMEOUT: Duration = Duration::from_secs(8);

pub struct Watchdog {
    storage: Arc<dyn Storage>,
    has_failed: AtomicBool,
    /// When the first and the latest of the probes that are still unanswered were sent.
    unanswered: Arc<Mutex<Option<[Instant; 2]>>>,
}

impl Watchdog {
    pub fn new(storage: Arc<dyn Storage>) -> Self {
        Self { storage, has_failed: false.into(), unanswered: Arc::default() }
    }

    /// Runs `work` on a blocking thread, which is abandoned if the storage stops responding. No new
    /// work begins during that time, since it would never free its thread or its memory.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let done = tokio::select! {
            biased;
            () = self.until_unresponsive() => Err(io::Error::new(ErrorKind::TimedOut, "it does not answer")),
            done = async { spawn_blocking(work).await } => done.map_err(io::Error::other)?,
        };
        done.map_err(StoreError::from).inspect_err(|error| {
            self.has_failed.fetch_or(!error.is_permanent(), Relaxed);
        })
    }

    pub fn is_unresponsive(&self) -> bool {
        lock(&self.unanswered).is_some_and(|[first, _]| first.elapsed() > PROBE_TIMEOUT)
    }

    async fn until_unresponsive(&self) {
        while !self.is_unresponsive() {
            sleep(PROBE_EVERY).await;
            self.probe();
        }
    }

    /// Reads the marker in the background. An error counts as an answer too. A mount that has been
    /// replaced never answers an old probe, so new ones are sent, but ever more rarely, since each
    /// may leave a thread blocked for good.
    fn probe(&self) {
        let (mut unanswered, now) = (lock(&self.unanswered), Instant::now());
        let first = match *unanswered {
            Some([first, last]) if now - last < PROBE_TIMEOUT.max((last - first) / 8) / 2 => return,
            Some([first, _]) => first,
            None => now,
        };
        *unanswered = Some([first, now]);
        let (storage, unanswered) = (Arc::clone(&self.storage), Arc::clone(&self.unanswered));
        drop(spawn_blocking(move || {
            let _ = storage.get(MARKER);
            *lock(&unanswered) = None;
        }));
    }

    /// Whether the storage is unresponsive, or work has failed since the last self-test that it
    /// passed.
    pub fn is_failing(&self) -> bool {
        self.has_failed.load(Relaxed) || self.is_unresponsive()
    }

    /// Writes an object, reads it and deletes it.
    pub async fn self_test(&self) -> Result<()> {
        if self.is_unresponsive() {
            self.probe();
        }
        let (storage, name) = (Arc::clone(&self.storage), new_id());
        let self_test = move || {
            storage.get(MARKER)?;
            storage.put(&name, 0, &mut |out| out.write_all(name.as_bytes()))?;
            let read = storage.get(&name).and_then(|(mut object, _)| object.read_exact(&mut [0]));
            // Jobs can run on a storage that refuses deletions, so that does not fail the test.
            let _ = storage.delete(&[name]);
            read
        };
        self.run(self_test).await?;
        self.has_failed.store(false, Relaxed);
        Ok(())
    }
}
