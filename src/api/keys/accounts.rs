//! The accounts in a key file: each owner with its keys and its quota.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use serde::Deserialize;
use sha2::{Digest, Sha256};
use tokio::sync::OnceCell;

use crate::store::{Owner, Quota, Store, StoreError};

/// Maps the hash of each key to its account.
pub type Accounts = HashMap<String, Arc<Account>>;

pub struct Account {
    pub owner: Owner,
    hashes: Vec<String>,
    adopted: OnceCell<()>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    #[serde(default)]
    keys: Vec<String>,
    #[serde(default)]
    admin: bool,
    max_queued: Option<u64>,
    max_stored_bytes: Option<u64>,
}

/// Keys are compared by their hashes, so the time that a comparison takes reveals nothing about a
/// key.
pub fn hashed(key: &[u8]) -> String {
    let hash = Sha256::new().chain_update("nmf-service key ").chain_update(key).finalize();
    hash[..16].iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Parses a key file. An error quotes only owners' names, since any other text in the file may be a
/// key.
pub fn parse(text: &str) -> Result<Accounts, String> {
    let misread = |error: yaml_serde::Error| {
        let line = error.location().map_or(String::new(), |at| format!(" at line {}", at.line()));
        format!(
            "it cannot be read{line}; each owner's name stands once, with `keys` (a list) and at most `admin`, `max_queued` and `max_stored_bytes` below it"
        )
    };
    // Parsing into a `Value` detects a repeated name, which parsing into the map below does not.
    if yaml_serde::from_str::<yaml_serde::Value>(text).map_err(misread)?.is_null() {
        return Err("it is empty; write {} to let nobody in".into());
    }
    let mut accounts = Accounts::new();
    for (name, entry) in yaml_serde::from_str::<BTreeMap<String, Entry>>(text).map_err(misread)? {
        if !(1..=100).contains(&name.chars().count()) || name.contains(char::is_control) {
            return Err("an owner's name must have 1 to 100 characters, on one line".into());
        } else if entry.keys.iter().any(|key| key.trim().is_empty()) {
            return Err(format!("{name:?} has an empty key"));
        }
        let quota = Quota { queued_jobs: entry.max_queued, stored_bytes: entry.max_stored_bytes };
        let account = Arc::new(Account {
            owner: Owner { id: Owner::id_of(&name), is_admin: entry.admin, quota },
            hashes: entry.keys.iter().map(|key| hashed(key.trim().as_bytes())).collect(),
            adopted: OnceCell::new(),
        });
        for hash in &account.hashes {
            if accounts.insert(hash.clone(), Arc::clone(&account)).is_some() {
                return Err(format!("a key of {name:?} stands twice"));
            }
        }
    }
    Ok(accounts)
}

impl Account {
    /// Returns the account's owner. The first call transfers to it (adopts) any jobs and matrices
    /// that were stored under one of its keys while that was a plain key in NMF_API_KEYS.
    pub async fn owner_after_adoption(&self, store: &Store) -> Result<Owner, StoreError> {
        let adopt = || async {
            for hash in &self.hashes {
                store.adopt(hash, &self.owner.id).await?;
            }
            Ok(())
        };
        self.adopted.get_or_try_init(adopt).await.map(|()| self.owner.clone())
    }
}
