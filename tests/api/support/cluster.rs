//! A real PostgreSQL and an S3 server on loopback, both of which can be stopped and started again.

use std::net::TcpListener;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use hyper_util::rt::TokioIo;
use s3s::dto::DeleteObjectsInput;
use s3s::{S3Request, S3Result};
use tempfile::TempDir;

pub struct Cluster {
    postgres_dir: TempDir,
    postgres_port: u16,
    pub bucket_dir: TempDir,
    pub s3_port: u16,
    s3: Option<tokio::runtime::Runtime>,
}

/// As with some providers.
struct NoBulkDelete;

#[async_trait::async_trait]
impl s3s::access::S3Access for NoBulkDelete {
    async fn delete_objects(&self, _: &mut S3Request<DeleteObjectsInput>) -> S3Result<()> {
        Err(s3s::s3_error!(NotImplemented))
    }
}

/// Below those that the system hands out, which another test could get while a server is not yet up.
fn free_port() -> u16 {
    static TRIED: AtomicU32 = AtomicU32::new(0);
    let next = || 20_000 + (100 * std::process::id() + TRIED.fetch_add(1, Relaxed)) % 12_000;
    let mut ports = std::iter::repeat_with(|| next() as u16);
    ports.find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()).unwrap()
}

impl Cluster {
    pub fn start() -> Self {
        let [postgres_dir, bucket_dir] = [(); 2].map(|()| TempDir::new().unwrap());
        std::fs::create_dir(bucket_dir.path().join("bucket")).unwrap();
        let mut cluster = Self {
            postgres_dir,
            postgres_port: free_port(),
            bucket_dir,
            s3_port: free_port(),
            s3: None,
        };
        cluster.run_s3(true);
        assert!(cluster.run_postgres(true), "PostgreSQL did not start; `make test` installs it");
        cluster
    }

    /// Over TLS, with the server's certificate checked.
    pub fn database_url(&self) -> String {
        let (port, dir) = (self.postgres_port, self.postgres_dir.path().display());
        format!(
            "postgres://postgres@localhost:{port}/postgres?sslmode=verify-full&sslrootcert={dir}/ca.crt"
        )
    }

    pub fn storage_url(&self) -> String {
        format!(
            "s3://bucket/nmf?endpoint=http://127.0.0.1:{}&allow_http=true&access_key_id=id&secret_access_key=secret",
            self.s3_port
        )
    }

    /// Stopping is as abrupt as a crash.
    pub fn run_postgres(&self, running: bool) -> bool {
        self.postgres_script(if running { "start" } else { "stop" }).status().unwrap().success()
    }

    pub fn postgres_script(&self, action: &str) -> Command {
        let mut script =
            Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/test-postgres.sh"));
        script.arg(action).arg(self.postgres_dir.path()).arg(self.postgres_port.to_string());
        script
    }

    pub fn run_s3(&mut self, running: bool) {
        if let Some(runtime) = self.s3.take() {
            runtime.shutdown_background();
        }
        if !running {
            return;
        }
        let mut service = s3s::service::S3ServiceBuilder::new(
            s3s_fs::FileSystem::new(self.bucket_dir.path()).unwrap(),
        );
        service.set_auth(s3s::auth::SimpleAuth::from_single("id", "secret"));
        service.set_access(NoBulkDelete);
        let (service, listener) =
            (service.build(), TcpListener::bind(("127.0.0.1", self.s3_port)).unwrap());
        listener.set_nonblocking(true).unwrap();
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        self.s3.insert(runtime).spawn(async move {
            let listener = tokio::net::TcpListener::from_std(listener).unwrap();
            while let Ok((socket, _)) = listener.accept().await {
                socket.set_nodelay(true).unwrap();
                tokio::spawn(
                    hyper::server::conn::http1::Builder::new()
                        .serve_connection(TokioIo::new(socket), service.clone()),
                );
            }
        });
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.run_s3(false);
        self.run_postgres(false);
    }
}
