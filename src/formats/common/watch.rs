//! The progress of reading a file, and the means to cancel it from another thread.

use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::stop;

#[derive(Default)]
pub struct Watch {
    share: AtomicU64,
    is_given_up: AtomicBool,
}

impl Watch {
    /// The fraction of the file that has been read, from 0 to 1.
    pub fn share(&self) -> f64 {
        f64::from_bits(self.share.load(Relaxed))
    }

    /// Records that this fraction of the file has been read. The progress never goes back.
    pub fn reach(&self, share: f64) {
        // Nonnegative floats are ordered as their bit patterns are, so an integer maximum works.
        self.share.fetch_max(share.clamp(0.0, 1.0).to_bits(), Relaxed);
    }

    pub fn give_up(&self) {
        self.is_given_up.store(true, Relaxed);
    }

    pub fn check(&self) -> io::Result<()> {
        stop::check();
        if self.is_given_up.load(Relaxed) {
            Err(io::Error::other("the reading was given up"))
        } else {
            Ok(())
        }
    }

    /// Wraps `source` so that reading from it fails after [`Self::give_up`].
    pub fn over(&self, source: impl Read) -> impl Read {
        struct Watched<'a, R>(&'a Watch, R);
        impl<R: Read> Read for Watched<'_, R> {
            fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
                self.0.check().and_then(|()| self.1.read(buffer))
            }
        }
        Watched(self, source)
    }
}
