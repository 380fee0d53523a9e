//! Stored matrices: uploads, the inputs of jobs, and their factors.

use std::io;
use std::sync::Arc;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use sqlx::{Any, QueryBuilder, Row, query, query_scalar};
use utoipa::ToSchema;

use super::blocking::blocking;
use super::change::Change;
use super::error::Result;
use super::handle::Store;
use super::pending::Pending;
use super::sweep::ORPHAN_AGE;
use super::values::{Page, json, new_id, timestamp};
use crate::formats::ReadAs;
use crate::matrix::{Dense, Labelled, Matrix, layout};
use crate::warning::Warning;

/// Up to this many values, an object is kept in its row, which saves two flushes of the disk.
const INLINE_VALUES: usize = 16_384;
const INLINE_LABEL_BYTES: u64 = 1 << 20;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct MatrixInfo {
    pub id: String,
    pub name: Option<String>,
    pub rows: usize,
    pub cols: usize,
    pub nonzeros: usize,
    /// Blank and NA cells.
    pub missing: usize,
    pub sum: f64,
    /// The largest magnitude of any entry.
    pub max: f64,
    /// The place and the value of the first negative entry, if there is one.
    pub first_negative: Option<String>,
    pub sparse: bool,
    /// What its numbers take in memory.
    pub bytes: u64,
    /// What its labels take in memory. Zero for a matrix that an earlier release has stored.
    #[serde(default)]
    pub label_bytes: u64,
    /// Null for a factor, which was not read from a file.
    pub read_as: Option<ReadAs>,
    pub warnings: Vec<Warning>,
    #[schema(format = DateTime)]
    pub created_at: String,
}

impl MatrixInfo {
    /// Stands for a matrix that has yet to be read.
    pub fn unread(name: String) -> Self {
        let nothing = Self::of(&Matrix::Dense(Dense::new(0, 0, Vec::<f32>::new())).into());
        Self { id: String::new(), name: Some(name), ..nothing }
    }

    /// Describes a matrix under a new id. Reads every value.
    pub fn of(Labelled { matrix, labels }: &Labelled) -> Self {
        let ((rows, cols), summary) = (matrix.shape(), matrix.summary());
        Self {
            id: new_id(),
            name: None,
            rows,
            cols,
            nonzeros: summary.nonzeros,
            missing: summary.missing,
            sum: summary.sum,
            max: summary.max.max(-summary.min),
            first_negative: (summary.min < 0.0).then(|| matrix.first_negative()).flatten(),
            sparse: matrix.is_sparse(),
            bytes: matrix.bytes(),
            label_bytes: labels.bytes(),
            read_as: None,
            warnings: Vec::new(),
            created_at: timestamp(jiff::Timestamp::now().as_millisecond()),
        }
    }
}

fn fits_in_row(Labelled { matrix, labels }: &Labelled) -> bool {
    matrix.count().max(matrix.shape().0) <= INLINE_VALUES && labels.bytes() <= INLINE_LABEL_BYTES
}

/// A matrix that is ready for a row to name it.
pub struct Staged {
    pub info: MatrixInfo,
    object: Written,
}

impl Staged {
    pub(super) fn is_inline(&self) -> bool {
        self.object.inline.is_some()
    }

    pub(super) fn stored_bytes(&self) -> u64 {
        self.object.bytes
    }
}

/// Either in its row or in the storage.
struct Written {
    bytes: u64,
    inline: Option<Vec<u8>>,
    pending: Option<Arc<Pending>>,
    since: SystemTime,
}

impl Change<'_> {
    pub(super) async fn insert_matrix(
        &mut self,
        matrix: &Staged,
        owner: &str,
        state: &str,
    ) -> Result<()> {
        let Staged { info, object: Written { inline, bytes, since, pending } } = matrix;
        self.added.extend(pending.clone());
        if inline.is_some() {
            self.store.check_reserve_is_whole()?;
        }
        if since.elapsed().is_ok_and(|age| age > ORPHAN_AGE / 2) {
            return Err(io::Error::other(
                "an object waited so long for its row that it may have been swept",
            )
            .into());
        }
        query(
            "INSERT INTO matrices (id, owner, state, info, object, bytes, created_at)
             VALUES ($1, $2, $3, $4, $5, $6, now_ms())",
        )
        .bind(&info.id)
        .bind(owner)
        .bind(state)
        .bind(json(info))
        .bind(inline)
        .bind(*bytes as i64)
        .execute(&mut self.tx)
        .await?;
        Ok(())
    }
}

impl Store {
    pub async fn stage(&self, info: MatrixInfo, content: Arc<Labelled>) -> Result<Staged> {
        Ok(Staged { object: self.write_object(info.id.clone(), content).await?, info })
    }

    /// Describes it too, under a new id. A large one is read for that while the disk takes it.
    pub async fn stage_factor(&self, content: Arc<Labelled>) -> Result<Staged> {
        if fits_in_row(&content) {
            return self.stage(MatrixInfo::of(&content), content).await;
        }
        let id = new_id();
        let writing = self.write_object(id.clone(), Arc::clone(&content));
        let describing = blocking(move || Ok(MatrixInfo { id, ..MatrixInfo::of(&content) }));
        let (object, info) = tokio::try_join!(writing, describing)?;
        Ok(Staged { info, object })
    }

    async fn write_object(&self, id: String, content: Arc<Labelled>) -> Result<Written> {
        self.check_reserve().await?;
        let since = SystemTime::now();
        if fits_in_row(&content) {
            let mut inline = Vec::new();
            let bytes = layout::write(&content, &mut inline)?;
            return Ok(Written { bytes, inline: Some(inline), pending: None, since });
        }
        self.objects
            .run(move |objects| {
                let mut bytes = 0;
                objects.put(&id, content.matrix.bytes(), &mut |out| {
                    layout::write(&content, out).map(|written| bytes = written)
                })?;
                let pending = Some(Arc::new(Pending::new(objects, id)));
                Ok(Written { bytes, inline: None, pending, since })
            })
            .await
    }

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
        .bind(self.owner.only_seeing())
        .fetch_optional(&self.db.lookups)
        .await?;
        Ok(info.as_deref().map(serde_json::from_str).transpose()?)
    }

    /// The one that has this role in this job. Deleting its id does not take it from the job.
    pub async fn job_matrix(&self, job_id: &str, role: &str) -> Result<Option<MatrixInfo>> {
        let info: Option<String> = query_scalar(
            "SELECT info FROM job_matrices JOIN jobs ON jobs.id = job_id
             JOIN matrices ON matrices.id = matrix_id
             WHERE job_id = $1 AND role = $2 AND jobs.owner = coalesce($3, jobs.owner)",
        )
        .bind(job_id)
        .bind(role)
        .bind(self.owner.only_seeing())
        .fetch_optional(&self.db.lookups)
        .await?;
        Ok(info.as_deref().map(serde_json::from_str).transpose()?)
    }

    /// The bytes of text in what [`Self::matrices`] would read.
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
        if let Some(owner) = self.owner.only_seeing() {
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

    /// Hides a matrix at once, and removes it when no job uses it. False if there is none.
    pub async fn delete_matrix(&self, id: &str) -> Result<bool> {
        let found = self.with_reserve(|| self.hide_matrix(id)).await?;
        if found {
            self.erase_deleted().await;
        }
        Ok(found)
    }

    pub(super) async fn hide_matrix(&self, id: &str) -> Result<bool> {
        let mut change = self.change().await?;
        let hide = query_scalar(
            "UPDATE matrices SET state = 'deleted'
             WHERE id = $1 AND owner = coalesce($2, owner) AND state <> 'deleted' RETURNING id",
        );
        let found = change.release(hide.bind(id).bind(self.owner.only_seeing())).await? > 0;
        change.commit().await.map(|()| found)
    }
}
