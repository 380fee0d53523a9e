//! Reads the content of stored matrices.

use std::io::{self, Read};
use std::sync::Arc;

use sqlx::{query, query_scalar};

use super::info::MatrixInfo;
use crate::matrix::layout::{self, Footprint};
use crate::matrix::{InFile, Labelled, Labels, Matrix};
use crate::stop::AbandonOnDrop;
use crate::store::error::{Result, StoreError};
use crate::store::handle::Store;
use crate::store::objects::Objects;

/// A function that reads an object, given a reader and the object's size in bytes.
pub trait Parse<T>: FnOnce(&mut dyn Read, u64) -> io::Result<T> + Send + 'static {}

impl<T, F: FnOnce(&mut dyn Read, u64) -> io::Result<T> + Send + 'static> Parse<T> for F {}

impl Store {
    /// Reads a matrix into memory, whoever owns it. A deleted matrix can still be read for as long
    /// as a job uses it.
    pub async fn load(&self, id: &str) -> Result<Labelled> {
        self.read(id, layout::read).await
    }

    /// Like [`Self::load`], but the matrix stays on the disk and is read block by block, unless it
    /// is small enough to be kept in its row.
    pub async fn stream(&self, id: &str) -> Result<Labelled> {
        if !self.is_in_storage(id).await? {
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
        self.spawn_cancellable(open).await
    }

    /// Opens a factor's object for reading in parts, without loading it.
    pub async fn in_file(&self, id: &str) -> Result<InFile> {
        let (id, scratch) = (id.to_owned(), self.scratch().to_owned());
        self.spawn_cancellable(move |objects| InFile::open(objects.file(&id, &scratch)?)).await
    }

    /// Whether the matrix is an object in the storage. If not, it is kept in its row or does not
    /// exist.
    pub async fn is_in_storage(&self, id: &str) -> Result<bool> {
        let row = query("SELECT 1 FROM matrices WHERE id = $1 AND object IS NULL").bind(id);
        Ok(row.fetch_optional(&self.db.lookups).await?.is_some())
    }

    /// The memory that [`Self::load`] will need.
    pub async fn footprint(&self, info: &MatrixInfo) -> Result<Footprint> {
        let numbers = info.bytes;
        self.read(&info.id, move |object: &mut dyn Read, size| Footprint::of(object, size, numbers))
            .await
    }

    pub async fn labels(&self, id: &str) -> Result<Labels> {
        self.read(id, layout::read_labels).await
    }

    async fn read<T: Send + 'static>(&self, id: &str, parse: impl Parse<T>) -> Result<T> {
        let inline = query_scalar("SELECT object FROM matrices WHERE id = $1")
            .bind(id)
            .fetch_optional(&self.db.lookups)
            .await?
            .ok_or_else(|| StoreError::MatrixGone(id.to_owned()))?;
        self.parse(id.to_owned(), inline, parse).await
    }

    /// Parses the bytes from a matrix's row if there are any (`inline`), and else its object.
    pub(in crate::store) async fn parse<T: Send + 'static>(
        &self,
        id: String,
        inline: Option<Vec<u8>>,
        parse: impl Parse<T>,
    ) -> Result<T> {
        if let Some(bytes) = inline {
            return Ok(parse(&mut &bytes[..], bytes.len() as u64)?);
        }
        let read = move |objects: Objects| {
            objects.get(&id).and_then(|(mut object, size)| parse(&mut object, size))
        };
        self.spawn_cancellable(read).await
    }

    /// Runs `work` on a blocking thread, and stops it if the future is dropped. So `work` must only
    /// read.
    async fn spawn_cancellable<T: Send + 'static>(
        &self,
        work: impl FnOnce(Objects) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let guard = AbandonOnDrop::default();
        let stop = Arc::clone(&guard.0);
        self.objects.run(move |objects| stop.over(|| work(objects))).await
    }
}
