//! API keys, and whose they are.

mod accounts;
mod file;

use std::path::PathBuf;
use std::time::Duration;

use crate::store::{Owner, Store, StoreError};
use accounts::hashed;
use file::KeyFile;

const ADOPT_EVERY: Duration = Duration::from_secs(2);

pub struct Keys {
    /// The hashes of those that are owners of their own.
    plain: Vec<String>,
    file: Option<KeyFile>,
}

impl Keys {
    pub fn new(plain: &[String], file: Option<PathBuf>) -> Result<Self, String> {
        let plain = plain.iter().map(|key| hashed(key.as_bytes())).collect();
        Ok(Self { plain, file: file.map(KeyFile::open).transpose()? })
    }

    pub fn are_needed(&self) -> bool {
        !self.plain.is_empty() || self.file.is_some()
    }

    pub(super) async fn owner(
        &self,
        key: &[u8],
        store: &Store,
    ) -> Result<Option<Owner>, StoreError> {
        let hash = hashed(key);
        match self.file.as_ref().and_then(|file| file.accounts().get(&hash).cloned()) {
            Some(account) => account.settled(store).await.map(Some),
            None => Ok(self.plain.contains(&hash).then(|| Owner::from(&*hash))),
        }
    }

    /// An owner may send no request while its old key is listed, and a slow upload or a process with
    /// an older file may still store something under that key.
    pub async fn keep_adopting(&self, store: &Store) {
        while let Some(file) = &self.file {
            for (hash, account) in file.accounts().iter() {
                // Whatever keeps the database away is in the log already.
                let _ = store.adopt(hash, &account.owner.id).await;
            }
            tokio::time::sleep(ADOPT_EVERY).await;
        }
    }
}
