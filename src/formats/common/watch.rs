//! How far a reading has come, for whoever waits for it and may give it up.

use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::stop;

#[derive(Default)]
pub struct Watch {
    share: AtomicU64,
    is_given_up: AtomicBool,
}

impl Watch {
    /// Of the file, from 0 to 1.
    pub fn share(&self) -> f64 {
        f64::from_bits(self.share.load(Relaxed))
    }

    pub fn reach(&self, share: f64) {
        // Numbers that are not negative have the order of their bits.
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

    /// `source`, until the reading is given up.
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
