//! `nmf backup` and `nmf migrate`.

use std::path::PathBuf;

use clap::Args;

use super::outcome::Outcome;
use super::settings::Storage;
use crate::store::{Location, Store};

#[derive(Args)]
pub struct Backup {
    /// A new directory. It becomes a data directory, which `nmf serve --data-dir` opens.
    to: PathBuf,

    #[command(flatten)]
    storage: Storage,
}

pub async fn backup(Backup { to, storage }: Backup) -> Outcome {
    let source = existing(&storage, &storage.location()).await?;
    let (partial, backup) = (Location::folder(to.join("unfinished-backup")), Location::folder(&to));
    if backup.holds_sqlite() {
        return Err(
            format!("{} already holds a database; give a new directory", to.display()).into()
        );
    }
    // What an earlier try has left is of no use.
    let _ = std::fs::remove_dir_all(&partial.data_dir);
    let copied = copy(&source, &storage.open_at(&partial).await?)
        .await
        .and_then(|()| Ok(partial.move_to(&backup)?));
    std::fs::remove_dir_all(&partial.data_dir)?;
    copied
}

pub async fn migrate(storage: Storage) -> Outcome {
    let cluster = storage.location();
    if cluster.database_url.is_none() {
        return Err(
            "give the cluster to copy the data directory into: --database-url and --storage-url"
                .into(),
        );
    }
    let source = existing(&storage, &Location::folder(&storage.data_dir)).await?;
    if !source.is_alone() {
        return Err("the data directory is in use, and what happens there after the copy would be lost; stop the service first".into());
    }
    copy(&source, &storage.open_at(&cluster).await?).await
}

async fn existing(storage: &Storage, location: &Location) -> Outcome<Store> {
    if location.database_url.is_none() && !location.holds_sqlite() {
        return Err(format!(
            "{} is not a data directory; name one with --data-dir",
            location.data_dir.display()
        )
        .into());
    }
    Ok(storage.open_at(location).await?)
}

async fn copy(source: &Store, target: &Store) -> Outcome {
    let copied = source.copy_to(target).await;
    source.close().await;
    target.close().await;
    println!("Copied {} jobs, with all their matrices.", copied?);
    Ok(())
}
