//! Stores a matrix in two steps: first its content is written, and then a transaction adds its row.

use std::io;
use std::sync::Arc;
use std::time::SystemTime;

use sqlx::query;

use super::info::MatrixInfo;
use crate::matrix::{Labelled, layout};
use crate::store::blocking::blocking;
use crate::store::change::Change;
use crate::store::error::Result;
use crate::store::handle::Store;
use crate::store::objects::{ORPHAN_AGE, PendingObject};
use crate::store::values::{json, new_id};

/// A matrix of up to this many values is kept in its row and not as an object, which saves two
/// flushes of the disk.
const INLINE_VALUES: usize = 16_384;
const INLINE_LABEL_BYTES: u64 = 1 << 20;

fn fits_in_row(Labelled { matrix, labels }: &Labelled) -> bool {
    matrix.count().max(matrix.shape().0) <= INLINE_VALUES && labels.bytes() <= INLINE_LABEL_BYTES
}

/// A matrix whose content has been written or encoded, so that only its row is still to be
/// inserted.
pub struct Staged {
    pub info: MatrixInfo,
    object: StagedContent,
}

impl Staged {
    pub(in crate::store) fn is_inline(&self) -> bool {
        self.object.inline.is_some()
    }

    pub(in crate::store) fn stored_bytes(&self) -> u64 {
        self.object.bytes
    }
}

/// A matrix's content: either the bytes for its row (`inline`), or an object in the storage
/// (`pending`).
struct StagedContent {
    bytes: u64,
    inline: Option<Vec<u8>>,
    pending: Option<Arc<PendingObject>>,
    since: SystemTime,
}

impl Store {
    pub async fn stage(&self, info: MatrixInfo, content: Arc<Labelled>) -> Result<Staged> {
        Ok(Staged { object: self.write_object(info.id.clone(), content).await?, info })
    }

    /// Like [`Self::stage`], and also computes the matrix's description, under a new id. For a
    /// large matrix, that runs while the object is being written.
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

    async fn write_object(&self, id: String, content: Arc<Labelled>) -> Result<StagedContent> {
        self.check_reserve().await?;
        let since = SystemTime::now();
        if fits_in_row(&content) {
            let mut inline = Vec::new();
            let bytes = layout::write(&content, &mut inline)?;
            return Ok(StagedContent { bytes, inline: Some(inline), pending: None, since });
        }
        self.objects
            .run(move |objects| {
                let mut bytes = 0;
                objects.put(&id, content.matrix.bytes(), &mut |out| {
                    layout::write(&content, out).map(|written| bytes = written)
                })?;
                let pending = Some(Arc::new(PendingObject::new(objects, id)));
                Ok(StagedContent { bytes, inline: None, pending, since })
            })
            .await
    }
}

impl Change<'_> {
    pub async fn insert_matrix(&mut self, matrix: &Staged, owner: &str, state: &str) -> Result<()> {
        let Staged { info, object: StagedContent { inline, bytes, since, pending } } = matrix;
        self.added.extend(pending.clone());
        if inline.is_some() {
            self.store.check_reserve_is_full_size()?;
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
