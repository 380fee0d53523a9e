//! Work on a storage that may fail, or may never answer at all, as a dead mount does not.

use std::io::{self, ErrorKind, Read};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::storage::{MARKER, Storage};
use crate::blocking::spawn_blocking;
use crate::store::error::{Result, StoreError};
use crate::store::values::new_id;

/// While work goes on for longer than this, the storage is asked for its marker.
const ASK_EVERY: Duration = Duration::from_secs(1);
/// If it leaves that unanswered for this long, all work is given up. A slow link still answers.
const SILENCE: Duration = Duration::from_secs(8);

pub struct Watched {
    storage: Arc<dyn Storage>,
    in_doubt: AtomicBool,
    /// When the first and the last question were asked, of those since the last answer.
    unanswered: Arc<Mutex<Option<[Instant; 2]>>>,
}

impl Watched {
    pub fn new(storage: Arc<dyn Storage>) -> Self {
        Self { storage, in_doubt: false.into(), unanswered: Arc::default() }
    }

    /// Runs `work` on a blocking thread, which is left behind if the storage falls silent. While it
    /// is, none begins, since that would never free its thread or its memory.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let done = tokio::select! {
            biased;
            () = self.silence() => Err(io::Error::new(ErrorKind::TimedOut, "it does not answer")),
            done = async { spawn_blocking(work).await } => done.map_err(io::Error::other)?,
        };
        done.map_err(StoreError::from).inspect_err(|error| {
            self.in_doubt.fetch_or(!error.is_lasting(), Relaxed);
        })
    }

    pub fn is_silent(&self) -> bool {
        lock(&self.unanswered).is_some_and(|[first, _]| first.elapsed() > SILENCE)
    }

    async fn silence(&self) {
        while !self.is_silent() {
            sleep(ASK_EVERY).await;
            self.ask();
        }
    }

    /// A refusal is an answer too. A mount that has been replaced never answers an old question, so
    /// it is asked again, ever more rarely, since each may cost a thread.
    fn ask(&self) {
        let (mut unanswered, now) = (lock(&self.unanswered), Instant::now());
        let first = match *unanswered {
            Some([first, last]) if now - last < SILENCE.max((last - first) / 8) / 2 => return,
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

    /// Whether it is silent, or work has failed since the last examination that it passed.
    pub fn is_in_doubt(&self) -> bool {
        self.in_doubt.load(Relaxed) || self.is_silent()
    }

    /// Writes an object, reads it and deletes it.
    pub async fn examine(&self) -> Result<()> {
        if self.is_silent() {
            self.ask();
        }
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

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
