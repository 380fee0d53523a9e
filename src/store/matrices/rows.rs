//! The rows of matrices: uploading, finding, listing and deleting them, and linking them to jobs.

use sqlx::{Any, QueryBuilder, Row, query, query_scalar};

use super::info::MatrixInfo;
use super::staging::Staged;
use crate::store::change::Change;
use crate::store::error::{Result, StoreError};
use crate::store::handle::Store;
use crate::store::values::Page;

impl Store {
    pub async fn insert_matrix(&self, matrix: Staged) -> Result<MatrixInfo> {
        self.check_room().await?;
        let mut change = self.change_within_quota().await?;
        change.insert_matrix(&matrix, &self.owner.id, "uploaded").await?;
        change.check_quota(None).await?;
        change.commit().await?;
        Ok(matrix.info.clone())
    }

    pub async fn matrix(&self, id: &str) -> Result<Option<MatrixInfo>> {
        let info: Option<String> = query_scalar(
            "SELECT info FROM matrices
             WHERE id = $1 AND owner = coalesce($2, owner) AND state <> 'deleted'",
        )
        .bind(id)
        .bind(self.owner.filter())
        .fetch_optional(&self.db.lookups)
        .await?;
        Ok(info.as_deref().map(serde_json::from_str).transpose()?)
    }

    /// The matrix that has this role in the job, such as `w`. The job keeps it even after a client
    /// has deleted it by its id.
    pub async fn job_matrix(&self, job_id: &str, role: &str) -> Result<Option<MatrixInfo>> {
        let info: Option<String> = query_scalar(
            "SELECT info FROM job_matrices JOIN jobs ON jobs.id = job_id
             JOIN matrices ON matrices.id = matrix_id
             WHERE job_id = $1 AND role = $2 AND jobs.owner = coalesce($3, jobs.owner)",
        )
        .bind(job_id)
        .bind(role)
        .bind(self.owner.filter())
        .fetch_optional(&self.db.lookups)
        .await?;
        Ok(info.as_deref().map(serde_json::from_str).transpose()?)
    }

    /// How many bytes of text [`Self::matrices`] would read, so that memory can be reserved first.
    pub async fn bytes_of_matrices(&self, before: Option<i64>, limit: u32) -> Result<u64> {
        let sizes = "SELECT sum(bytes) FROM (SELECT octet_length(info) AS bytes FROM matrices";
        let mut sum = self.page_of_matrices(sizes, before, limit);
        self.sum(sum.push(") AS page").build_query_scalar()).await
    }

    fn page_of_matrices(
        &self,
        select: &'static str,
        before: Option<i64>,
        limit: u32,
    ) -> QueryBuilder<Any> {
        let mut page = QueryBuilder::new(select);
        page.push(" WHERE state = 'uploaded' AND seq < ").push_bind(before.unwrap_or(i64::MAX));
        if let Some(owner) = self.owner.filter() {
            page.push(" AND owner = ").push_bind(owner);
        }
        page.push(" ORDER BY seq DESC LIMIT ").push_bind(i64::from(limit) + 1);
        page
    }

    pub async fn matrices(&self, before: Option<i64>, limit: u32) -> Result<Page<MatrixInfo>> {
        let mut page = self.page_of_matrices("SELECT seq, info FROM matrices", before, limit);
        let rows = page.build().fetch_all(&self.db.scans).await?;
        Page::of(&rows, limit, |row| Ok(serde_json::from_str(row.try_get("info")?)?))
    }

    /// Hides a matrix at once, and removes it once no job uses it. Returns false if there is no
    /// such matrix.
    pub async fn delete_matrix(&self, id: &str) -> Result<bool> {
        let found = self.with_reserve(|| self.hide_matrix(id)).await?;
        if found {
            self.erase_deleted().await;
        }
        Ok(found)
    }

    pub(in crate::store) async fn hide_matrix(&self, id: &str) -> Result<bool> {
        let mut change = self.change().await?;
        let hide = query_scalar(
            "UPDATE matrices SET state = 'deleted'
             WHERE id = $1 AND owner = coalesce($2, owner) AND state <> 'deleted' RETURNING id",
        );
        let found = change.release(hide.bind(id).bind(self.owner.filter())).await? > 0;
        change.commit().await.map(|()| found)
    }
}

impl Change<'_> {
    /// Records that a job uses a matrix in this role. `is_new` says that this same change has
    /// inserted the matrix, so there is no need to check that it still exists.
    pub async fn link(
        &mut self,
        job_id: &str,
        role: &str,
        matrix_id: &str,
        is_new: bool,
    ) -> Result<()> {
        let found = query("SELECT 1 FROM matrices WHERE id = $1 FOR SHARE").bind(matrix_id);
        if !is_new && found.fetch_optional(&mut self.tx).await?.is_none() {
            return Err(StoreError::MatrixGone(matrix_id.to_owned()));
        }
        query("INSERT INTO job_matrices (job_id, role, matrix_id) VALUES ($1, $2, $3)")
            .bind(job_id)
            .bind(role)
            .bind(matrix_id)
            .execute(&mut self.tx)
            .await?;
        Ok(())
    }
}
