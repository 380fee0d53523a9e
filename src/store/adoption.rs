//! Gives an owner what its keys stored before they had its name.

use super::error::Result;
use super::handle::Store;
use super::statement::sql;
use super::values::column;

/// So that no commit is long, however many there are.
const AT_ONCE: i64 = 500;

impl Store {
    /// `former` is the id under which one key was its own owner. It is for good, so the key can then
    /// be retired.
    pub async fn adopt(&self, former: &str, owner: &str) -> Result<()> {
        // Jobs first: a worker that is adding matrices has its job locked.
        for (table, updates) in [
            ("jobs", &[
                "UPDATE jobs SET idempotency_key = NULL WHERE owner <> $1 AND EXISTS (SELECT 1 FROM jobs own
                     WHERE own.owner = $1 AND own.idempotency_key = jobs.idempotency_key) AND id",
                "UPDATE jobs SET owner = $1 WHERE id",
                "UPDATE tasks SET owner = $1 WHERE job_id",
            ][..]),
            ("matrices", &["UPDATE matrices SET owner = $1 WHERE id"]),
        ] {
            loop {
                let some = sql("SELECT id FROM ").then(table).then_with(" WHERE owner = ", former);
                let ids = column::<String>(self.db.read(some.then_with(" LIMIT ", AT_ONCE)).await?)?;
                if ids.is_empty() {
                    break;
                }
                let mut change = self.change().await?;
                for update in updates {
                    change.write(sql(update).bind(owner).then_list(" IN ", &ids)).await?;
                }
                change.commit().await?;
            }
        }
        Ok(())
    }
}
