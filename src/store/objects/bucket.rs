//! Objects in an S3 bucket. The AWS_* variables give its endpoint and the credentials.

use std::io::{self, Read};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::buffered::BufWriter;
use object_store::path::Path;
use object_store::{
    BackoffConfig, ClientConfigKey, GetOptions, GetRange, ObjectMeta, ObjectStore, RetryConfig,
};
use tokio::runtime::Handle;
use tokio_util::io::{StreamReader, SyncIoBridge};

use super::storage::{Content, Storage};
use crate::store::error::{Result, StoreError};

/// The smallest part of a multipart upload that S3 allows. Small parts mean that little is sent
/// again after a broken connection.
const SMALLEST_PART: u64 = 5 << 20;
/// Half of what S3 allows.
const MAX_PARTS: u64 = 5000;
const PARTS_AT_ONCE: usize = 3;
/// Objects below this size are sent with the short timeout. A dozen of them still cross a link of
/// 0.2 MB/s within half a minute.
const SMALL_OBJECT_BYTES: u64 = 500_000;

pub struct Bucket {
    client: Arc<dyn ObjectStore>,
    /// A client with a far longer read timeout. That timeout runs until the response begins, so it
    /// includes the time that sending a part takes.
    upload_client: Arc<dyn ObjectStore>,
    prefix: Path,
    runtime: Handle,
}

impl Bucket {
    /// `place` is `bucket` or `bucket/prefix`, with any of object_store's options as a query.
    pub fn new(place: &str, installation: &str) -> Result<Self> {
        let (place, options) = place.split_once('?').unwrap_or((place, ""));
        let unusable =
            |error| StoreError::Setup(format!("NMF_STORAGE_URL cannot be used: {error}"));
        let (bucket, prefix) = place.split_once('/').unwrap_or((place, ""));
        // `retry_timeout` would include the time that a slow transfer has already taken, so only
        // the number of retries is limited.
        let retries = RetryConfig {
            max_retries: 10,
            retry_timeout: Duration::MAX,
            backoff: BackoffConfig {
                init_backoff: Duration::from_millis(50),
                max_backoff: Duration::from_millis(400),
                base: 2.0,
            },
        };
        crate::tls::install();
        let connect = |silence: &str| {
            let client = AmazonS3ConfigKey::Client;
            let mut builder = AmazonS3Builder::from_env()
                .with_bucket_name(bucket)
                .with_retry(retries.clone())
                // Some S3-compatible providers have no bulk delete.
                .with_disable_bulk_delete(true)
                .with_config(client(ClientConfigKey::Timeout), "1day")
                .with_config(client(ClientConfigKey::ReadTimeout), silence);
            for (key, value) in form_urlencoded::parse(options.as_bytes()) {
                builder = builder.with_config(key.parse()?, value);
            }
            builder.build().map(Arc::new)
        };
        Ok(Self {
            client: connect("30s").map_err(unusable)?,
            upload_client: connect("10min").map_err(unusable)?,
            prefix: Path::from(format!("{prefix}/{installation}")),
            runtime: Handle::current(),
        })
    }

    fn path(&self, name: &str) -> Path {
        self.prefix.clone().join(name)
    }

    fn download(&self, path: Path, at: u64) -> io::Result<(Box<dyn Read>, u64)> {
        let source = (Arc::clone(&self.client), path, self.runtime.clone());
        let (body, object) = open(&source, at, None)?;
        let size = object.size;
        Ok((Box::new(Download { source, body, opened_at: at, at, object }), size))
    }
}

impl Storage for Bucket {
    fn put(&self, name: &str, rough_size: u64, content: Content) -> io::Result<()> {
        let part = SMALLEST_PART.max(rough_size / MAX_PARTS) as usize;
        let client =
            if rough_size < SMALL_OBJECT_BYTES { &self.client } else { &self.upload_client };
        let upload = BufWriter::with_capacity(Arc::clone(client), self.path(name), part)
            .with_max_concurrency(PARTS_AT_ONCE);
        let mut out = SyncIoBridge::new_with_handle(upload, self.runtime.clone());
        let written = content(&mut out);
        if written.is_err() {
            let _ = self.runtime.block_on(out.into_inner().abort());
            return written.map_err(io::Error::other);
        }
        // The error's kind is hidden, because `NotFound` would be taken for a lost matrix. Here it
        // means that the bucket does not exist yet.
        out.shutdown().map_err(io::Error::other)
    }

    fn get(&self, name: &str) -> io::Result<(Box<dyn Read>, u64)> {
        self.download(self.path(name), 0)
    }

    fn get_from(&self, name: &str, offset: u64) -> io::Result<Box<dyn Read>> {
        Ok(self.download(self.path(name), offset)?.0)
    }

    fn delete(&self, names: &[String]) -> io::Result<()> {
        let paths = Vec::from_iter(names.iter().map(|name| Ok(self.path(name))));
        let deleted = self.client.delete_stream(stream::iter(paths).boxed());
        let gone = deleted.map(|deleted| match deleted {
            Err(object_store::Error::NotFound { .. }) => Ok(()),
            deleted => deleted.map(drop),
        });
        Ok(self.runtime.block_on(gone.try_collect())?)
    }

    fn ages(&self) -> io::Result<Vec<(String, Duration)>> {
        let aged = self.client.list(Some(&self.prefix)).map_ok(|object| {
            let age = SystemTime::from(object.last_modified).elapsed().unwrap_or_default();
            (object.location.filename().unwrap_or_default().to_owned(), age)
        });
        Ok(self.runtime.block_on(aged.try_collect())?)
    }
}

/// Reads any S3 object, such as a job's source, and gives its size. `place` is its bucket, with any
/// options as a query. This blocks.
pub fn fetch_from_s3(place: &str, key: Path) -> io::Result<(Box<dyn Read>, u64)> {
    Bucket::new(place, "").map_err(io::Error::other)?.download(key, 0)
}

type Source = (Arc<dyn ObjectStore>, Path, Handle);

/// Opens an object at `offset`, and gives its metadata too. When a download is resumed, `begun` is
/// the metadata from its start, and this fails if the object has been replaced since.
fn open(
    (store, path, runtime): &Source,
    offset: u64,
    begun: Option<&ObjectMeta>,
) -> io::Result<(Box<dyn Read>, ObjectMeta)> {
    let range = (offset > 0).then_some(GetRange::Offset(offset));
    let if_match = begun.and_then(|begun| begun.e_tag.clone());
    let replaced = || io::Error::other(format!("{path} was replaced while it was being read"));
    let object = runtime
        .block_on(store.get_opts(path, GetOptions { range, if_match, ..Default::default() }))
        .map_err(|error| match error {
            object_store::Error::Precondition { .. } => replaced(),
            error => error.into(),
        })?;
    // Not every provider honours `If-Match`.
    if begun.is_some_and(|begun| *begun != object.meta) {
        return Err(replaced());
    }
    let (meta, bytes) = (object.meta.clone(), object.into_stream().map_err(io::Error::other));
    Ok((Box::new(SyncIoBridge::new_with_handle(StreamReader::new(bytes), runtime.clone())), meta))
}

/// A download that resumes after any number of broken connections, as long as each of them has
/// delivered some bytes.
struct Download {
    source: Source,
    body: Box<dyn Read>,
    opened_at: u64,
    at: u64,
    object: ObjectMeta,
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.body.read(buffer) {
            Err(_) if self.at > self.opened_at && self.at < self.object.size => {
                self.body = open(&self.source, self.at, Some(&self.object))?.0;
                self.opened_at = self.at;
                self.read(buffer)
            }
            read => read.inspect(|&count| self.at += count as u64),
        }
    }
}
