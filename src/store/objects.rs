//! Matrices too large for a row, each in a file that is durable before any row names it.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::matrix::{Labelled, layout};

/// Every method blocks.
#[derive(Clone)]
pub(super) struct Objects(Arc<Path>);

impl Objects {
    pub fn open(dir: PathBuf) -> io::Result<Self> {
        fs::create_dir_all(&dir)?;
        Ok(Self(dir.into()))
    }

    /// No row names the file until this has returned, so a half-written one is never read.
    pub fn put(&self, id: &str, content: &Labelled) -> io::Result<()> {
        let write = || {
            let mut file = BufWriter::new(File::create_new(self.0.join(id))?);
            layout::write(content, &mut file)?;
            file.into_inner()?.sync_data()?;
            File::open(&self.0)?.sync_all()
        };
        write().inspect_err(|_| self.remove(id))
    }

    /// An object, and its size.
    pub fn get(&self, id: &str) -> io::Result<(File, u64)> {
        let file = File::open(self.0.join(id))?;
        let size = file.metadata()?.len();
        Ok((file, size))
    }

    pub fn remove(&self, id: &str) {
        match fs::remove_file(self.0.join(id)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                tracing::warn!(id, %error, "an unused object could not be removed");
            }
            _ => {}
        }
    }
}
