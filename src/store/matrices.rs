//! Stored matrices: uploads, the inputs of jobs, and their factors.

use std::io::{self, Read};
use std::sync::Arc;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::blocking::blocking;
use super::change::Change;
use super::error::{Result, StoreError};
use super::handle::Store;
use super::objects::Objects;
use super::statement::sql;
use super::sweep::ORPHAN_AGE;
use super::values::{Page, column, json, new_id, timestamp};
use crate::formats::ReadAs;
use crate::matrix::{Dense, Labelled, Labels, Matrix, layout};
use crate::warning::Warning;

/// Up to this many values, an object is kept in its row, which saves two flushes of the disk.
const INLINE_VALUES: usize = 16_384;

/// Reads an object of so many bytes.
type Parse<T> = fn(&mut dyn Read, u64) -> io::Result<T>;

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
    /// Null for a factor, which was not read from a file.
    pub read_as: Option<ReadAs>,
    pub warnings: Vec<Warning>,
    #[schema(format = DateTime)]
    pub created_at: String,
}

impl MatrixInfo {
    /// Stands for a matrix that has yet to be read.
    pub fn unread(name: String) -> Self {
        let nothing = Self::of(&Matrix::Dense(Dense::new(0, 0, Vec::<f32>::new())));
        Self { id: String::new(), name: Some(name), ..nothing }
    }

    /// Describes a matrix under a new id. Reads every value.
    pub fn of(matrix: &Matrix) -> Self {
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
            read_as: None,
            warnings: Vec::new(),
            created_at: timestamp(jiff::Timestamp::now().as_millisecond()),
        }
    }
}

fn fits_in_row(matrix: &Matrix) -> bool {
    matrix.count().max(matrix.shape().0) <= INLINE_VALUES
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

    /// Call before committing its row: a commit that reports failure may still have happened.
    pub(super) fn keep(&mut self) {
        self.object.unnamed = None;
    }
}

/// An object, which is removed if no row ever names it.
struct Written {
    bytes: u64,
    inline: Option<Vec<u8>>,
    /// Its storage, and its id there.
    unnamed: Option<(Objects, String)>,
    since: SystemTime,
}

impl Drop for Written {
    fn drop(&mut self) {
        if let (Some((objects, id)), Ok(_)) =
            (self.unnamed.take(), tokio::runtime::Handle::try_current())
        {
            drop(objects.remove(vec![id]));
        }
    }
}

impl Change<'_> {
    pub(super) async fn insert_matrix(
        &mut self,
        matrix: &Staged,
        owner: &str,
        state: &str,
    ) -> Result<()> {
        let Staged { info, object: Written { inline, bytes, since, .. } } = matrix;
        if since.elapsed().is_ok_and(|age| age > ORPHAN_AGE / 2) {
            return Err(io::Error::other(
                "an object waited so long for its row that it may have been swept",
            )
            .into());
        }
        let insert = sql(
            "INSERT INTO matrices (id, owner, state, info, object, bytes, created_at) VALUES ($1, $2, $3, $4, $5, $6, now_ms())",
        );
        self.write(
            insert
                .bind(&info.id)
                .bind(owner)
                .bind(state)
                .bind(json(info))
                .bind(inline.clone())
                .bind(*bytes as i64),
        )
        .await
    }
}

impl Store {
    pub async fn stage(&self, info: MatrixInfo, content: Arc<Labelled>) -> Result<Staged> {
        Ok(Staged { object: self.write_object(info.id.clone(), content).await?, info })
    }

    /// Describes it too, under a new id. A large one is read for that while the disk takes it.
    pub async fn stage_factor(&self, content: Arc<Labelled>) -> Result<Staged> {
        if fits_in_row(&content.matrix) {
            return self.stage(MatrixInfo::of(&content.matrix), content).await;
        }
        let id = new_id();
        let writing = self.write_object(id.clone(), Arc::clone(&content));
        let describing = blocking(move || Ok(MatrixInfo { id, ..MatrixInfo::of(&content.matrix) }));
        let (object, info) = tokio::try_join!(writing, describing)?;
        Ok(Staged { info, object })
    }

    async fn write_object(&self, id: String, content: Arc<Labelled>) -> Result<Written> {
        let since = SystemTime::now();
        if fits_in_row(&content.matrix) {
            let mut inline = Vec::new();
            let bytes = layout::write(&content, &mut inline)?;
            return Ok(Written { bytes, inline: Some(inline), unnamed: None, since });
        }
        self.objects
            .run(move |objects| {
                let mut bytes = 0;
                objects.put(&id, content.matrix.bytes(), &mut |out| {
                    layout::write(&content, out).map(|written| bytes = written)
                })?;
                Ok(Written { bytes, inline: None, unnamed: Some((objects, id)), since })
            })
            .await
    }

    /// False if the reserve on SQLite's disk is not free, even with its log emptied.
    pub(super) async fn make_room(&self) -> bool {
        self.db.is_postgres()
            || self.home.has_room()
            || (self.db.shrink().await && self.home.has_room())
    }

    pub(super) async fn check_room(&self) -> Result<()> {
        self.make_room()
            .await
            .then_some(())
            .ok_or_else(|| io::Error::from(io::ErrorKind::StorageFull).into())
    }

    pub async fn insert_matrix(&self, mut matrix: Staged) -> Result<MatrixInfo> {
        self.check_room().await?;
        let mut change = self.change_within_quota().await?;
        change.insert_matrix(&matrix, &self.owner.id, "uploaded").await?;
        change.check_quota(None).await?;
        matrix.keep();
        change.commit().await?;
        Ok(matrix.info.clone())
    }

    pub async fn matrix(&self, id: &str) -> Result<Option<MatrixInfo>> {
        let query = sql(
            "SELECT info FROM matrices WHERE id = $1 AND owner = coalesce($2, owner) AND state <> 'deleted'",
        );
        let info =
            column::<String>(self.db.read(query.bind(id).bind(self.owner.only_seeing())).await?)?
                .pop();
        Ok(info.as_deref().map(serde_json::from_str).transpose()?)
    }

    pub async fn matrices(&self, before: Option<i64>, limit: u32) -> Result<Page<MatrixInfo>> {
        let mut query = sql("SELECT seq, info FROM matrices WHERE state = 'uploaded'")
            .then_with(" AND seq < ", before.unwrap_or(i64::MAX));
        if let Some(owner) = self.owner.only_seeing() {
            query = query.then_with(" AND owner = ", owner);
        }
        let rows = self
            .db
            .scan(query.then_with(" ORDER BY seq DESC LIMIT ", i64::from(limit) + 1))
            .await?;
        Page::of(&rows, limit, |row| Ok(serde_json::from_str(row.try_get("info")?)?))
    }

    /// The content of a matrix, deleted or not and whoever owns it, for as long as a job keeps it.
    pub async fn load(&self, id: &str) -> Result<Labelled> {
        self.read(id, layout::read).await
    }

    /// The same, left on the disk unless it is small enough for its row.
    pub async fn stream(&self, id: &str) -> Result<Labelled> {
        let in_storage = sql("SELECT 1 FROM matrices WHERE id = $1 AND object IS NULL");
        if self.db.read(in_storage.bind(id)).await?.is_empty() {
            return self.load(id).await;
        }
        let (id, scratch) = (id.to_owned(), self.scratch().to_owned());
        let open = move |objects: Objects| {
            let mut content = layout::open(objects.file(&id, &scratch)?, &scratch, true)?;
            if let (Matrix::Streamed(blocks), Some(address)) =
                (&mut content.matrix, objects.address(&id))
            {
                blocks.set_address(&address);
            }
            Ok(content)
        };
        self.objects.run(open).await
    }

    pub async fn labels(&self, id: &str) -> Result<Labels> {
        self.read(id, layout::read_labels).await
    }

    async fn read<T: Send + 'static>(&self, id: &str, parse: Parse<T>) -> Result<T> {
        let rows = self.db.read(sql("SELECT object FROM matrices WHERE id = $1").bind(id)).await?;
        let inline = column(rows)?.pop().ok_or_else(|| StoreError::MatrixGone(id.to_owned()))?;
        self.parse(id.to_owned(), inline, parse).await
    }

    /// A matrix whose object is `inline` in its row, or else in the storage.
    pub(super) async fn parse<T: Send + 'static>(
        &self,
        id: String,
        inline: Option<Vec<u8>>,
        parse: Parse<T>,
    ) -> Result<T> {
        if let Some(bytes) = inline {
            return Ok(parse(&mut &bytes[..], bytes.len() as u64)?);
        }
        let read = move |objects: Objects| {
            objects.get(&id).and_then(|(mut object, size)| parse(&mut object, size))
        };
        self.objects.run(read).await
    }

    /// Hides a matrix at once, and removes it when no job uses it. False if there is none.
    pub async fn delete_matrix(&self, id: &str) -> Result<bool> {
        self.make_room().await;
        let mut change = self.change().await?;
        let hide = sql(
            "UPDATE matrices SET state = 'deleted' WHERE id = $1 AND owner = coalesce($2, owner) AND state <> 'deleted' RETURNING id",
        );
        let found = change.release(hide.bind(id).bind(self.owner.only_seeing())).await? > 0;
        change.commit().await.map(|()| found)
    }
}
