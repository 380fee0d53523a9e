//! SQLite's group commit, on a database with one table.

use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use sqlx::{Executor, query, query_scalar};
use tempfile::TempDir;

use crate::store::database::{Database, Flush, GROUP_BYTES, LATEST, LOG_BYTES};
use crate::store::error::{Result, StoreError};

async fn database() -> (TempDir, Database) {
    let folder = TempDir::new().unwrap();
    let db = Database::sqlite(&folder.path().join("db"), false, LATEST).await.unwrap();
    execute(&db, "CREATE TABLE t (number INTEGER, content BLOB)").await;
    (folder, db)
}

async fn execute(db: &Database, sql: &'static str) {
    let mut tx = db.begin(Flush::Now).await.unwrap();
    tx.execute(sql).await.unwrap();
    tx.commit().await.unwrap();
}

async fn committed(db: &Database) -> Vec<i64> {
    query_scalar("SELECT number FROM t ORDER BY number").fetch_all(&db.lookups).await.unwrap()
}

/// Returns how many rows had been committed when this change ran.
async fn insert(db: &Database, flush: Flush, number: i64, bytes: u64) -> Result<usize> {
    let mut tx = db.begin(flush).await?;
    let insert =
        query("INSERT INTO t VALUES ($1, $2)").bind(number).bind(vec![1_u8; bytes as usize]);
    insert.execute(&mut tx).await?;
    let earlier = committed(db).await.len();
    tx.commit().await.map(|()| earlier)
}

/// For changes that wait together, how many of them were committed before each one ran.
async fn groups_of(changes: &[(Flush, u64)]) -> Vec<usize> {
    let (_folder, db) = database().await;
    let inserts = changes.iter().map(|&(flush, bytes)| insert(&db, flush, 0, bytes));
    join_all(inserts).await.into_iter().map(Result::unwrap).collect()
}

#[tokio::test]
async fn changes_that_wait_together_share_a_commit_up_to_the_groups_size() {
    assert_eq!(groups_of(&[(Flush::Now, 1); 5]).await, [0; 5]);
    assert_eq!(groups_of(&[(Flush::Now, GROUP_BYTES / 2); 5]).await, [0, 0, 2, 2, 4]);
}

#[tokio::test]
async fn a_change_that_must_be_flushed_joins_no_group_that_is_not() {
    let changes = [Flush::Later, Flush::Later, Flush::Now, Flush::Later].map(|flush| (flush, 1));
    assert_eq!(groups_of(&changes).await, [0, 0, 2, 2]);
}

#[tokio::test]
async fn the_writer_has_the_settings_for_durability_and_privacy() {
    let (_folder, db) = database().await;
    for (flush, synchronous) in [(Flush::Now, 2), (Flush::Later, 1), (Flush::Now, 2)] {
        let mut tx = db.begin(flush).await.unwrap();
        for (pragma, value) in [
            ("PRAGMA synchronous", synchronous),
            ("PRAGMA secure_delete", 1),
            ("PRAGMA foreign_keys", 1),
            ("PRAGMA auto_vacuum", 1),
            ("PRAGMA temp_store", 2),
            ("PRAGMA wal_autocheckpoint", LOG_BYTES as i64 / 4096),
        ] {
            let found: i64 = query_scalar(pragma).fetch_one(&mut tx).await.unwrap();
            assert_eq!(found, value, "{pragma}");
        }
    }
}

#[tokio::test]
async fn a_change_that_is_dropped_at_any_point_leaves_nothing_and_spares_its_group() {
    let (_folder, db) = database().await;
    for polls in 0..12 {
        let dropped = async {
            let mut change = Box::pin(async {
                let mut tx = db.begin(Flush::Now).await.unwrap();
                loop {
                    query("INSERT INTO t VALUES (-1, NULL)").execute(&mut tx).await.unwrap();
                }
            });
            for _ in 0..=polls {
                let _: Option<()> = (&mut change).now_or_never();
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
        };
        let [before, after] = [0, 1].map(|place| insert(&db, Flush::Now, 2 * polls + place, 1));
        let (before, (), after) = tokio::join!(biased; before, dropped, after);
        assert!(before.is_ok() && after.is_ok());
    }
    assert_eq!(committed(&db).await, Vec::from_iter(0..24));
}

#[tokio::test]
async fn a_full_disk_that_undoes_a_group_is_reported_to_all_its_changes() {
    let (_folder, db) = database().await;
    // SQLite reports this limit with the same error as a full disk.
    execute(&db, "PRAGMA max_page_count = 100").await;
    let inserts =
        [(0, 1), (1, 1_000_000), (2, 1)].map(|(n, bytes)| insert(&db, Flush::Now, n, bytes));
    let outcomes = join_all(inserts).await;
    let [undone, too_large] = [0, 1].map(|at| outcomes[at].as_ref().unwrap_err());
    assert!(undone.is_disk_full() && undone.is_surely_rolled_back(), "{undone}");
    assert!(too_large.is_disk_full(), "{too_large}");
    assert_eq!(committed(&db).await, [2]);

    let mut tx = db.begin(Flush::Now).await.unwrap();
    let other = tx.execute("UPDATE installation SET id = NULL").await.unwrap_err();
    assert!(!StoreError::from(other).is_disk_full());
}

#[tokio::test]
async fn a_log_that_has_grown_shrinks_again() {
    let (folder, db) = database().await;
    let log_after = async |change| {
        execute(&db, change).await;
        folder.path().join("db-wal").metadata().unwrap().len()
    };
    assert!(log_after("INSERT INTO t VALUES (0, zeroblob(8000000))").await > 3 * LOG_BYTES);
    assert!(log_after("INSERT INTO t VALUES (1, NULL)").await <= LOG_BYTES + GROUP_BYTES);
}
