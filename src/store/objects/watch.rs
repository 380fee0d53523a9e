//! Work on a storage that may fail, or may never answer at all, as a dead mount does not.

use std::io::{self, ErrorKind, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::storage::{MARKER, Storage};
use crate::blocking::spawn_blocking;
use crate::store::error::{Result, StoreError};
use crate::store::rows::new_id;

/// While work goes on, the storage is asked for its marker this often.
const ASK_EVERY: Duration = Duration::from_secs(2);
/// If it is silent for this long, the work is given up. A slow link still answers.
const SILENCE: Duration = Duration::from_secs(8);

pub struct Watched {
    storage: Arc<dyn Storage>,
    in_doubt: AtomicBool,
    /// Held until the marker is answered for, so that threads which never return do not pile up.
    asking: Arc<Semaphore>,
}

impl Watched {
    pub fn new(storage: Arc<dyn Storage>) -> Self {
        Self { storage, in_doubt: false.into(), asking: Arc::new(Semaphore::new(1)) }
    }

    /// Runs `work` on a blocking thread, which is left behind if the storage falls silent.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let done = tokio::select! {
            done = spawn_blocking(work) => done.map_err(io::Error::other)?,
            () = self.silence() => Err(io::Error::new(ErrorKind::TimedOut, "it does not answer")),
        };
        done.map_err(StoreError::from).inspect_err(|error| {
            self.in_doubt.fetch_or(!error.is_lasting(), Relaxed);
        })
    }

    async fn silence(&self) {
        sleep(ASK_EVERY).await;
        while timeout(SILENCE, self.ask()).await.is_ok() {
            sleep(ASK_EVERY).await;
        }
    }

    /// A refusal is an answer too, and the work will get its own.
    async fn ask(&self) {
        let Ok(turn) = Arc::clone(&self.asking).try_acquire_owned() else {
            return drop(self.asking.acquire().await);
        };
        let storage = Arc::clone(&self.storage);
        let _ = spawn_blocking(move || drop((storage.get(MARKER), turn))).await;
    }

    /// Whether work has failed since the last examination that it passed.
    pub fn is_in_doubt(&self) -> bool {
        self.in_doubt.load(Relaxed)
    }

    /// Writes an object, reads it and deletes it.
    pub async fn examine(&self) -> Result<()> {
        self.ask().await;
        let (storage, name) = (Arc::clone(&self.storage), new_id());
        let examine = move || {
            storage.get(MARKER)?;
            storage.put(&name, 0, &mut |out| out.write_all(name.as_bytes()))?;
            let read = storage.get(&name).and_then(|(mut object, _)| object.read_exact(&mut [0]));
            // Work can do without this.
            let _ = storage.delete(&[name]);
            read
        };
        self.run(examine).await?;
        self.in_doubt.store(false, Relaxed);
        Ok(())
    }
}
