//! Reads the content of stored matrices.

use std::io::{self, Read};
use std::sync::Arc;

use sqlx::{query, query_scalar};

use super::info::MatrixInfo;
use crate::matrix::layout::{self, Footprint};
use crate::matrix::{InFile, Labelled, Labels, Matrix};
use crate::stop::Wanted;
use crate::store::error::{Result, StoreError};
use crate::store::handle::Store;
use crate::store::objects::Objects;

/// Reads an object of so many bytes.
pub trait Parse<T>: FnOnce(&mut dyn Read, u64) -> io::Result<T> + Send + 'static {}

impl<T, F: FnOnce(&mut dyn Read, u64) -> io::Result<T> + Send + 'static> Parse<T> for F {}

impl Store {
    /// The content of a matrix, deleted or not and whoever owns it, for as long as a job keeps it.
    pub async fn load(&self, id: &str) -> Result<Labelled> {
        self.read(id, layout::read).await
    }

    /// The same, left on the disk unless it is small enough for its row.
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
        self.while_wanted(open).await
    }

    /// A factor that is in the storage, left there.
    pub async fn in_file(&self, id: &str) -> Result<InFile> {
        let (id, scratch) = (id.to_owned(), self.scratch().to_owned());
        self.while_wanted(move |objects| InFile::open(objects.file(&id, &scratch)?)).await
    }

    /// Otherwise it is in its row, or gone.
    pub async fn is_in_storage(&self, id: &str) -> Result<bool> {
        let row = query("SELECT 1 FROM matrices WHERE id = $1 AND object IS NULL").bind(id);
        Ok(row.fetch_optional(&self.db.lookups).await?.is_some())
    }

    /// What [`Self::load`] will take.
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

    /// A matrix whose object is `inline` in its row, or else in the storage.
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
        self.while_wanted(read).await
    }

    /// For `work` that only reads, and so is abandoned if the future is dropped.
    async fn while_wanted<T: Send + 'static>(
        &self,
        work: impl FnOnce(Objects) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let wanted = Wanted::default();
        let stop = Arc::clone(&wanted.0);
        self.objects.run(move |objects| stop.over(|| work(objects))).await
    }
}
