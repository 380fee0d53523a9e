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
use crate::store::objects::{ORPHAN_AGE, Pending};
use crate::store::values::{json, new_id};

/// Up to this many values, an object is kept in its row, which saves two flushes of the disk.
const INLINE_VALUES: usize = 16_384;
const INLINE_LABEL_BYTES: u64 = 1 << 20;

fn fits_in_row(Labelled { matrix, labels }: &Labelled) -> bool {
    matrix.count().max(matrix.shape().0) <= INLINE_VALUES && labels.bytes() <= INLINE_LABEL_BYTES
}

/// A matrix that is ready for a row to name it.
pub struct Staged {
    pub info: MatrixInfo,
    object: Written,
}

impl Staged {
    pub(in crate::store) fn is_inline(&self) -> bool {
        self.object.inline.is_some()
    }

    pub(in crate::store) fn stored_bytes(&self) -> u64 {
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
}

impl Change<'_> {
    pub async fn insert_matrix(&mut self, matrix: &Staged, owner: &str, state: &str) -> Result<()> {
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
