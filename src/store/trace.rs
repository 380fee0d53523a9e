//! A job's convergence trace.

use super::{Result, Store, Transaction, blocking, json};
use crate::factorize::TracePoint;

pub(super) async fn append(
    tx: &mut Transaction,
    job_id: &str,
    points: &[TracePoint],
) -> Result<()> {
    if let Some(last) = points.last() {
        sqlx::query(
            "INSERT INTO trace_batches (job_id, last_iteration, points) VALUES ($1, $2, $3)",
        )
        .bind(job_id)
        .bind(last.iteration as i64)
        .bind(json(&points))
        .execute(&mut **tx)
        .await?;
    }
    Ok(())
}

impl Store {
    pub async fn trace(&self, job_id: &str, after: Option<i64>) -> Result<Vec<TracePoint>> {
        let after = after.unwrap_or(-1);
        let batches: Vec<String> = sqlx::query_scalar(
            "SELECT points FROM trace_batches WHERE job_id = $1 AND last_iteration > $2
             ORDER BY last_iteration",
        )
        .bind(job_id)
        .bind(after)
        .fetch_all(&self.readers)
        .await?;
        blocking(move || {
            let mut points = Vec::new();
            for batch in batches {
                points.extend(serde_json::from_str::<Vec<TracePoint>>(&batch)?);
            }
            points.retain(|point| point.iteration as i64 > after);
            Ok(points)
        })
        .await
    }
}
