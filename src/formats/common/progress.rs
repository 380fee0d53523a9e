//! The progress of reading a file, and the means to cancel it from another thread.

use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::stop;

#[derive(Default)]
pub struct ReadProgress {
    share: AtomicU64,
    is_cancelled: AtomicBool,
}

impl ReadProgress {
    /// The fraction of the file that has been read, from 0 to 1.
    pub fn share(&self) -> f64 {
        f64::from_bits(self.share.load(Relaxed))
    }

    /// Records that this fraction of the file has been read. The progress never goes back.
    pub fn reach(&self, share: f64) {
        // Nonnegative floats are ordered as their bit patterns are, so an integer maximum works.
        self.share.fetch_max(share.clamp(0.0, 1.0).to_bits(), Relaxed);
    }

    pub fn cancel(&self) {
        self.is_cancelled.store(true, Relaxed);
    }

    pub fn check(&self) -> io::Result<()> {
        stop::check();
        if self.is_cancelled.load(Relaxed) {
            Err(io::Error::other("the reading was given up"))
        } else {
            Ok(())
        }
    }

    /// Wraps `source` so that reading from it fails after [`Self::cancel`].
    pub fn over(&self, source: impl Read) -> impl Read {
        struct Cancellable<'a, R>(&'a ReadProgress, R);
        impl<R: Read> Read for Cancellable<'_, R> {
            fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
                self.0.check().and_then(|()| self.1.read(buffer))
            }
        }
        Cancellable(self, source)
    }
}
