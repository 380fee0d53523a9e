//! API keys, and whose they are.

mod accounts;
mod file;
mod generated;

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::store::{Owner, Store, StoreError};
use accounts::hashed;
use file::KeyFile;
use generated::GeneratedKey;

const ADOPT_EVERY: Duration = Duration::from_secs(2);

pub struct Keys {
    /// The hashes of the keys in NMF_API_KEYS. Each of these keys is its own owner.
    plain: Vec<String>,
    file: Option<KeyFile>,
    generated: Option<GeneratedKey>,
}

impl Keys {
    pub fn new(plain: &[String], file: Option<PathBuf>) -> Result<Self, String> {
        let plain = plain.iter().map(|key| hashed(key.as_bytes())).collect();
        Ok(Self { plain, file: file.map(KeyFile::open).transpose()?, generated: None })
    }

    pub(super) fn add_generated(&mut self, file: &Path) -> Result<(), String> {
        let unusable = |error| format!("the key in {} cannot be used: {error}", file.display());
        self.generated = Some(GeneratedKey::open(file).map_err(unusable)?);
        Ok(())
    }

    /// The message that tells a client without a key how to get and send one.
    pub(super) fn advice(&self) -> String {
        let generated = self.generated.as_ref().map_or(String::new(), |key| {
            let read = format!("cat {}", key.file.display());
            format!(". Read the key with `{read}`; under Compose, put `docker compose exec nmf` before that (`api` for `nmf` in a cluster)")
        });
        format!("this service needs an API key; send `Authorization: Bearer <key>`{generated}")
    }

    pub fn are_needed(&self) -> bool {
        !self.plain.is_empty() || self.file.is_some() || self.generated.is_some()
    }

    pub(super) async fn owner(
        &self,
        key: &[u8],
        store: &Store,
    ) -> Result<Option<Owner>, StoreError> {
        let hash = hashed(key);
        // The generated key acts as the default owner, so it sees the jobs that were stored before
        // the service needed a key.
        if self.generated.as_ref().is_some_and(|generated| generated.hash == hash) {
            return Ok(Some(Owner::default()));
        }
        match self.file.as_ref().and_then(|file| file.accounts().get(&hash).cloned()) {
            Some(account) => account.owner_after_adoption(store).await.map(Some),
            None => Ok(self.plain.contains(&hash).then(|| Owner::from(&*hash))),
        }
    }

    /// Periodically transfers to each account whatever is stored under the hash of one of its keys.
    ///
    /// Doing that at the owner's first request is not enough. The owner may send none before the
    /// key is removed from the file, and a slow upload, or a process with an older copy of the
    /// file, may store something under the key later.
    pub async fn keep_adopting(&self, store: &Store) {
        while let Some(file) = &self.file {
            for (hash, account) in file.accounts().iter() {
                // A database error has been logged elsewhere, and the next round tries again.
                let _ = store.adopt(hash, &account.owner.id).await;
            }
            tokio::time::sleep(ADOPT_EVERY).await;
        }
    }
}
