//! Removes what nobody needs: objects that have no row, and jobs and uploads that are older than
//! the retention period.

use std::time::Duration;

use sqlx::{query, query_scalar};

use crate::store::error::Result;
use crate::store::handle::Store;
use crate::store::objects::ORPHAN_AGE;
use crate::store::owner::Owner;

impl Store {
    pub async fn sweep_orphans(&self) -> Result<()> {
        let mut ids = self.objects.run(|objects| objects.list(ORPHAN_AGE)).await?;
        ids.extend(
            self.data_dir
                .objects_at_open
                .lock()
                .map(|mut ids| std::mem::take(&mut *ids))
                .unwrap_or_default(),
        );
        ids.sort();
        ids.dedup();
        for id in ids {
            let row = query("SELECT 1 FROM matrices WHERE id = $1").bind(&id);
            if row.fetch_optional(&self.db.scans).await?.is_none() {
                tracing::info!(id, "removing an object that no row names");
                self.objects.remove(vec![id]).await;
            }
        }
        Ok(())
    }

    /// Deletes the jobs that ended, and the matrices that were uploaded, longer ago than this.
    pub async fn delete_older_than(&self, age: Duration) -> Result<()> {
        let age = age.as_millis().min(1 << 60) as i64;
        let old =
            |sql: &'static str| query_scalar::<_, String>(sql).bind(age).fetch_all(&self.db.scans);
        let store = self.owned_by(Owner::admin());
        loop {
            let jobs =
                old("SELECT id FROM jobs WHERE finished_at < now_ms() - $1 LIMIT 500").await?;
            let matrices = old("SELECT id FROM matrices WHERE state = 'uploaded' AND created_at < now_ms() - $1 LIMIT 500").await?;
            if jobs.is_empty() && matrices.is_empty() {
                return Ok(());
            }
            for id in jobs {
                store.deleting_runs_if_full(&id, || None, || store.remove_job(&id)).await?;
            }
            for id in matrices {
                store.with_reserve(|| store.hide_matrix(&id)).await?;
            }
            store.erase_deleted().await;
        }
    }
}
