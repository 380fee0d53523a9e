//! Stored matrices: uploads, the inputs of jobs, and their factors.

use std::io::{self, Read};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Page, Result, Store, StoreError, Transaction};
use super::{blocking, json, new_id, now, timestamp};
use crate::formats::ReadAs;
use crate::matrix::{Labelled, Labels, Matrix, layout};
use crate::warning::Warning;

/// Up to this many values, an object is kept in its row, which saves two flushes of the disk.
const INLINE_VALUES: usize = 16_384;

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
    /// The largest entry.
    pub max: f64,
    pub sparse: bool,
    /// Null for a factor, which was not read from a file.
    pub read_as: Option<ReadAs>,
    pub warnings: Vec<Warning>,
    #[schema(format = DateTime)]
    pub created_at: String,
}

impl MatrixInfo {
    /// Describes a matrix under a new id. Reads every value.
    pub fn of(matrix: &Matrix) -> Self {
        let ((rows, cols), summary) = (matrix.shape(), matrix.values().summary());
        Self {
            id: new_id(),
            name: None,
            rows,
            cols,
            nonzeros: summary.nonzeros,
            missing: summary.missing,
            sum: summary.sum,
            max: summary.max,
            sparse: matches!(matrix, Matrix::Sparse(_)),
            read_as: None,
            warnings: Vec::new(),
            created_at: timestamp(now()),
        }
    }
}

/// A matrix that is ready for a row to name it. Its file is removed if none ever does.
pub struct Staged {
    pub info: MatrixInfo,
    inline: Option<Vec<u8>>,
    unnamed_file: Option<super::objects::Objects>,
}

impl Staged {
    pub(super) async fn insert(&self, tx: &mut Transaction, state: &str) -> Result<()> {
        sqlx::query("INSERT INTO matrices (id, state, info, object) VALUES ($1, $2, $3, $4)")
            .bind(&self.info.id)
            .bind(state)
            .bind(json(&self.info))
            .bind(&self.inline)
            .execute(&mut **tx)
            .await?;
        Ok(())
    }

    /// Call before committing its row: a commit that reports failure may still have happened.
    pub(super) fn keep(&mut self) {
        self.unnamed_file = None;
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        if let Some(objects) = &self.unnamed_file {
            objects.remove(&self.info.id);
        }
    }
}

impl Store {
    pub async fn stage(&self, info: MatrixInfo, content: Labelled) -> Result<Staged> {
        let objects = self.objects.clone();
        blocking(move || {
            if content.matrix.values().len().max(info.rows) <= INLINE_VALUES {
                let mut bytes = Vec::new();
                layout::write(&content, &mut bytes)?;
                return Ok(Staged { info, inline: Some(bytes), unnamed_file: None });
            }
            objects.put(&info.id, &content)?;
            Ok(Staged { info, inline: None, unnamed_file: Some(objects) })
        })
        .await
    }

    pub async fn insert_matrix(&self, mut matrix: Staged) -> Result<MatrixInfo> {
        let mut tx = self.begin().await?;
        matrix.insert(&mut tx, "uploaded").await?;
        matrix.keep();
        tx.commit().await?;
        Ok(matrix.info.clone())
    }

    pub async fn matrix(&self, id: &str) -> Result<Option<MatrixInfo>> {
        let info: Option<String> =
            sqlx::query_scalar("SELECT info FROM matrices WHERE id = $1 AND state <> 'deleted'")
                .bind(id)
                .fetch_optional(&self.readers)
                .await?;
        Ok(info.as_deref().map(serde_json::from_str).transpose()?)
    }

    pub async fn matrices(&self, before: Option<i64>, limit: u32) -> Result<Page<MatrixInfo>> {
        let rows: Vec<(i64, String)> = sqlx::query_as(
            "SELECT seq, info FROM matrices WHERE state = 'uploaded' AND seq < $1
             ORDER BY seq DESC LIMIT $2",
        )
        .bind(before.unwrap_or(i64::MAX))
        .bind(i64::from(limit) + 1)
        .fetch_all(&self.readers)
        .await?;
        let parsed = rows.into_iter().map(|(seq, info)| Ok((seq, serde_json::from_str(&info)?)));
        Ok(Page::of(parsed.collect::<Result<_>>()?, limit))
    }

    /// The content of a matrix, deleted or not, for as long as a job keeps it.
    pub async fn load(&self, id: &str) -> Result<Labelled> {
        self.read(id, layout::read).await
    }

    pub async fn labels(&self, id: &str) -> Result<Labels> {
        self.read(id, layout::read_labels).await
    }

    async fn read<T: Send + 'static>(
        &self,
        id: &str,
        parse: fn(&mut dyn Read, u64) -> io::Result<T>,
    ) -> Result<T> {
        let inline: Option<Vec<u8>> =
            sqlx::query_scalar("SELECT object FROM matrices WHERE id = $1")
                .bind(id)
                .fetch_optional(&self.readers)
                .await?
                .ok_or_else(|| StoreError::MatrixGone(id.to_owned()))?;
        if let Some(bytes) = inline {
            return Ok(parse(&mut &bytes[..], bytes.len() as u64)?);
        }
        let (objects, id) = (self.objects.clone(), id.to_owned());
        blocking(move || objects.get(&id).and_then(|(mut file, size)| parse(&mut file, size))).await
    }

    /// Hides a matrix at once, and removes it when no job uses it. False if there is none.
    pub async fn delete_matrix(&self, id: &str) -> Result<bool> {
        let mut tx = self.begin().await?;
        let hidden = sqlx::query(
            "UPDATE matrices SET state = 'deleted' WHERE id = $1 AND state <> 'deleted'",
        )
        .bind(id)
        .execute(&mut *tx)
        .await?;
        self.commit_and_collect(tx, vec![id.to_owned()]).await?;
        Ok(hidden.rows_affected() > 0)
    }

    /// Commits `tx`, and with it the removal of those `candidates` that nothing needs any more.
    pub(super) async fn commit_and_collect(
        &self,
        mut tx: Transaction,
        candidates: Vec<String>,
    ) -> Result<()> {
        let mut unused = Vec::new();
        for id in candidates {
            let removed = sqlx::query(
                "DELETE FROM matrices WHERE id = $1 AND state <> 'uploaded'
                 AND NOT EXISTS (SELECT 1 FROM job_matrices WHERE matrix_id = $1)",
            );
            if removed.bind(&id).execute(&mut *tx).await?.rows_affected() > 0 {
                unused.push(id);
            }
        }
        tx.commit().await?;
        let objects = self.objects.clone();
        blocking(move || {
            unused.iter().for_each(|id| objects.remove(id));
            Ok(())
        })
        .await
    }
}
