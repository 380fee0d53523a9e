//! Objects in an S3 bucket. The AWS_* variables give its endpoint and the credentials.

use std::io::{self, Read};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures_util::TryStreamExt;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::buffered::BufWriter;
use object_store::path::Path;
use object_store::{ClientConfigKey, ObjectStore, ObjectStoreExt, RetryConfig};
use tokio::runtime::Handle;
use tokio_util::io::{StreamReader, SyncIoBridge};

use super::storage::{Content, Storage};
use crate::store::error::{Result, StoreError};

/// An object larger than this is sent in parts of this size.
const PART: usize = 16 << 20;

pub struct Bucket {
    store: Arc<dyn ObjectStore>,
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
        // Callers either answer 503 or try again themselves.
        let retries = RetryConfig {
            max_retries: 2,
            retry_timeout: Duration::from_secs(3),
            ..RetryConfig::default()
        };
        let client = AmazonS3ConfigKey::Client;
        let mut builder = AmazonS3Builder::from_env()
            .with_bucket_name(bucket)
            .with_retry(retries)
            // A large object may take any time, so long as it does not stall.
            .with_config(client(ClientConfigKey::Timeout), "1day")
            .with_config(client(ClientConfigKey::ReadTimeout), "30s");
        for (key, value) in form_urlencoded::parse(options.as_bytes()) {
            builder = builder.with_config(key.parse().map_err(unusable)?, value);
        }
        crate::tls::install();
        let store = builder.build().map_err(unusable)?;
        let prefix = Path::from(format!("{prefix}/{installation}"));
        Ok(Self { store: Arc::new(store), prefix, runtime: Handle::current() })
    }

    fn path(&self, name: &str) -> Path {
        self.prefix.clone().join(name)
    }
}

impl Storage for Bucket {
    fn put(&self, name: &str, content: Content) -> io::Result<()> {
        let upload = BufWriter::with_capacity(Arc::clone(&self.store), self.path(name), PART)
            .with_max_concurrency(2);
        let mut out = SyncIoBridge::new_with_handle(upload, self.runtime.clone());
        let written = content(&mut out);
        if written.is_err() {
            let _ = self.runtime.block_on(out.into_inner().abort());
            return written.map_err(io::Error::other);
        }
        // Not found, here, is a bucket that is not there yet, and no matrix that is lost.
        out.shutdown().map_err(io::Error::other)
    }

    fn get(&self, name: &str) -> io::Result<(Box<dyn Read>, u64)> {
        let object = self.runtime.block_on(self.store.get(&self.path(name)))?;
        let (size, bytes) = (object.meta.size, object.into_stream().map_err(io::Error::other));
        Ok((
            Box::new(SyncIoBridge::new_with_handle(StreamReader::new(bytes), self.runtime.clone())),
            size,
        ))
    }

    fn delete(&self, name: &str) -> io::Result<()> {
        Ok(self.runtime.block_on(self.store.delete(&self.path(name)))?)
    }

    fn ages(&self) -> io::Result<Vec<(String, Duration)>> {
        let aged = self.store.list(Some(&self.prefix)).map_ok(|object| {
            let age = SystemTime::from(object.last_modified).elapsed().unwrap_or_default();
            (object.location.filename().unwrap_or_default().to_owned(), age)
        });
        Ok(self.runtime.block_on(aged.try_collect())?)
    }
}
