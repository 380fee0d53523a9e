//! The file named by NMF_API_KEYS_FILE. It is read for every request, so removing a key from it
//! revokes that key at once.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::accounts::{Accounts, parse};
use crate::sync::lock;

pub struct KeyFile {
    path: PathBuf,
    /// The text that was last read (or the error in reading it), and the accounts from the last
    /// text that was valid.
    last: Mutex<(Result<String, String>, Arc<Accounts>)>,
}

impl KeyFile {
    pub fn open(path: PathBuf) -> Result<Self, String> {
        let text = read(&path);
        let accounts = text.clone().and_then(|text| parse(&text)).map_err(|problem| {
            format!("NMF_API_KEYS_FILE, {}, cannot be used: {problem}", path.display())
        })?;
        Ok(Self { path, last: Mutex::new((text, Arc::new(accounts))) })
    }

    /// The current accounts. If the file is invalid, as it may be while it is being written, the
    /// last valid accounts stay in force.
    pub fn accounts(&self) -> Arc<Accounts> {
        let (seen, accounts) = &mut *lock(&self.last);
        let text = read(&self.path);
        if text != *seen {
            match text.clone().and_then(|text| parse(&text)) {
                Ok(parsed) => {
                    tracing::info!(keys = parsed.len(), "NMF_API_KEYS_FILE has been read anew");
                    *accounts = Arc::new(parsed);
                }
                Err(problem) => {
                    tracing::error!(
                        problem,
                        "NMF_API_KEYS_FILE is ignored, and the earlier keys stand"
                    );
                }
            }
            *seen = text;
        }
        Arc::clone(accounts)
    }
}

fn read(path: &Path) -> Result<String, String> {
    std::fs::read_to_string(path).map_err(|error| error.to_string())
}
