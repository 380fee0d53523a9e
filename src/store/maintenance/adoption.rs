//! Transfers to a named owner the jobs and matrices that its API keys stored before they were given
//! that name.

use sqlx::{AssertSqlSafe, QueryBuilder, query_scalar};

use crate::store::change::Change;
use crate::store::database::push_list;
use crate::store::error::Result;
use crate::store::handle::Store;

/// Rows are transferred in batches of this size, so that no transaction takes long.
const AT_ONCE: i64 = 500;

impl Store {
    /// `former` is the owner id that a key had while it was unnamed. The transfer is permanent, so
    /// the key can be retired afterwards.
    pub async fn adopt(&self, former: &str, owner: &str) -> Result<()> {
        // The jobs go first. A worker that is adding matrices to a job has that job locked, so its
        // matrices are committed by the time that the second loop looks for them.
        while let Some(ids) = &self.next_ids("jobs", former).await? {
            let mut change = self.change().await?;
            // Idempotency keys are unique for each owner, so a key that both have is dropped.
            let mut clashing = QueryBuilder::new("UPDATE jobs SET idempotency_key = NULL");
            clashing.push(" WHERE owner <> ").push_bind(owner);
            clashing
                .push(" AND EXISTS (SELECT 1 FROM jobs own WHERE own.owner = ")
                .push_bind(owner);
            clashing.push(" AND own.idempotency_key = jobs.idempotency_key) AND id IN ");
            push_list(&mut clashing, ids);
            clashing.build().execute(&mut change.tx).await?;
            change.set_owner("jobs", "id", ids, owner).await?;
            change.set_owner("tasks", "job_id", ids, owner).await?;
            change.commit().await?;
        }
        while let Some(ids) = &self.next_ids("matrices", former).await? {
            let mut change = self.change().await?;
            change.set_owner("matrices", "id", ids, owner).await?;
            change.commit().await?;
        }
        Ok(())
    }

    /// Some of the owner's rows in `table`, or `None` if it has none left.
    async fn next_ids(&self, table: &'static str, owner: &str) -> Result<Option<Vec<String>>> {
        let sql = AssertSqlSafe(format!("SELECT id FROM {table} WHERE owner = $1 LIMIT $2"));
        let ids = query_scalar(sql).bind(owner).bind(AT_ONCE).fetch_all(&self.db.lookups).await?;
        Ok(Some(ids).filter(|ids| !ids.is_empty()))
    }
}

impl Change<'_> {
    async fn set_owner(
        &mut self,
        table: &'static str,
        column: &'static str,
        ids: &[String],
        owner: &str,
    ) -> Result<()> {
        let mut update = QueryBuilder::new(format!("UPDATE {table} SET owner = "));
        update.push_bind(owner).push(format_args!(" WHERE {column} IN "));
        push_list(&mut update, ids);
        update.build().execute(&mut self.tx).await?;
        Ok(())
    }
}
