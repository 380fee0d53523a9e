//! The API key that a service generates when it has none and cannot tell which user connects.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::accounts::hashed;

pub struct GeneratedKey {
    pub hash: String,
    pub file: PathBuf,
}

impl GeneratedKey {
    /// Reads the key from `file`, and creates the file if it is missing. If several processes race
    /// to create it, they all use the first one's key.
    pub fn open(file: &Path) -> io::Result<Self> {
        let file = std::path::absolute(file)?;
        if !file.exists() {
            let mut new = NamedTempFile::new_in(file.parent().expect("it is in a folder"))?;
            writeln!(new, "{}", uuid::Uuid::new_v4().simple())?;
            new.as_file().sync_all()?;
            match new.persist_noclobber(&file) {
                Err(failure) if !file.exists() => return Err(failure.error),
                _ => {}
            }
        }
        match fs::read(&file)?.trim_ascii() {
            [] => Err(io::Error::other("it is empty; delete it to get a new key")),
            key => Ok(Self { hash: hashed(key), file }),
        }
    }
}
