//! Gives an owner what its keys stored before they had its name.

use super::error::Result;
use super::handle::Store;
use super::statement::sql;

impl Store {
    /// `former` is the id under which one key was its own owner. It is for good, so the key can then
    /// be retired.
    pub async fn adopt(&self, former: &str, owner: &str) -> Result<()> {
        let any = sql("SELECT 1 WHERE EXISTS (SELECT 1 FROM jobs WHERE owner = $1)
             OR EXISTS (SELECT 1 FROM matrices WHERE owner = $1)");
        if self.db.read(any.bind(former)).await?.is_empty() {
            return Ok(());
        }
        let mut change = self.change().await?;
        // Jobs first: a worker that is adding matrices has its job locked.
        for text in [
            "UPDATE jobs SET idempotency_key = NULL WHERE owner = $1
                 AND idempotency_key IN (SELECT idempotency_key FROM jobs WHERE owner = $2)",
            "UPDATE jobs SET owner = $2 WHERE owner = $1",
            "UPDATE tasks SET owner = $2 WHERE owner = $1",
            "UPDATE matrices SET owner = $2 WHERE owner = $1",
        ] {
            change.write(sql(text).bind(former).bind(owner)).await?;
        }
        change.commit().await
    }
}
