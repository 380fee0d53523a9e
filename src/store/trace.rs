//! A job's convergence trace.

use sqlx::QueryBuilder;

use super::{Result, Store, Transaction, json};
use crate::factorize::TracePoint;

pub(super) async fn append(
    tx: &mut Transaction,
    job_id: &str,
    points: &[TracePoint],
) -> Result<()> {
    for batch in points.chunks(1000) {
        let mut insert = QueryBuilder::new("INSERT INTO trace_points (job_id, iteration, point) ");
        insert.push_values(batch, |mut row, point| {
            row.push_bind(job_id).push_bind(point.iteration as i64).push_bind(json(point));
        });
        // Each length is a statement of its own, which would push the useful ones out of the cache.
        insert.build().persistent(false).execute(&mut **tx).await?;
    }
    Ok(())
}

impl Store {
    pub async fn trace(&self, job_id: &str, after: Option<i64>) -> Result<Vec<TracePoint>> {
        let points: Vec<String> = sqlx::query_scalar(
            "SELECT point FROM trace_points WHERE job_id = $1 AND iteration > $2 ORDER BY iteration",
        )
        .bind(job_id)
        .bind(after.unwrap_or(-1))
        .fetch_all(&self.readers)
        .await?;
        points.iter().map(|point| Ok(serde_json::from_str(point)?)).collect()
    }
}
