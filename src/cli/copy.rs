//! `nmf backup` and `nmf migrate`.

use std::path::PathBuf;

use clap::Args;

use super::outcome::Outcome;
use super::settings::{Storage, cannot_open};
use crate::permissions::temporary_folder;
use crate::store::{Location, Original, Store};

#[derive(Args)]
pub struct Backup {
    /// A new directory. It becomes a data directory, which `nmf serve --data-dir` opens.
    to: PathBuf,

    #[command(flatten)]
    storage: Storage,
}

pub async fn backup(Backup { to, storage }: Backup) -> Outcome {
    let source = existing(&storage.location()).await?;
    let (partial, backup) = (Location::folder(to.join("unfinished-backup")), Location::folder(&to));
    if backup.holds_sqlite() {
        return Err(
            format!("{} already holds a database; give a new directory", to.display()).into()
        );
    }
    // Removes what an interrupted backup has left.
    let _ = std::fs::remove_dir_all(&partial.data_dir);
    // The backup gets the source's schema version, so that the release which wrote the source can
    // open it.
    let target = Store::open_as(&partial, storage.lease_seconds, source.version).await;
    let copied = copy(&source, &target.map_err(|error| cannot_open(&partial, error))?)
        .await
        .and_then(|()| Ok(partial.move_to(&backup)?));
    std::fs::remove_dir_all(&partial.data_dir)?;
    backup.restrict();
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
    let source = existing(&Location::folder(&storage.data_dir)).await?;
    if source.is_in_use {
        return Err("the data directory is in use, and what happens there after the copy would be lost; stop the service first".into());
    }
    let scratch = temporary_folder(&std::env::temp_dir())?;
    let cluster = Location { data_dir: scratch.path().to_owned(), ..cluster };
    copy(&source, &storage.open_at(&cluster).await?).await
}

async fn existing(location: &Location) -> Outcome<Original> {
    if location.database_url.is_none() && !location.holds_sqlite() {
        return Err(format!(
            "{} is not a data directory; name one with --data-dir",
            location.data_dir.display()
        )
        .into());
    }
    Ok(Original::open(location).await.map_err(|error| cannot_open(location, error))?)
}

async fn copy(source: &Original, target: &Store) -> Outcome {
    let copied = source.copy_to(target).await;
    target.close().await;
    println!("Copied {} jobs, with all their matrices.", copied?);
    Ok(())
}
