//! `nmf serve`.

use std::error::Error;
use std::io::{IsTerminal, stderr};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::serve::ListenerExt;
use clap::{Args, ValueEnum};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tracing_subscriber::EnvFilter;

use crate::api::{self, Api};
use crate::formats::Room;
use crate::jobs::Service;
use crate::kernels::{Cores, Instructions};
use crate::store::Store;
use crate::worker::Workers;

/// How long open requests and running fits get to wind down after a signal.
const GRACE: Duration = Duration::from_secs(8);

#[derive(Args)]
pub struct Settings {
    /// The address to listen on.
    #[arg(long, env = "NMF_LISTEN", default_value = "127.0.0.1:8080")]
    listen: String,
    /// Where jobs, matrices and results are kept.
    #[arg(long, env = "NMF_DATA_DIR", default_value = "nmf-data")]
    data_dir: PathBuf,
    /// How many jobs run at once; 0 serves the API only. [default: the number of threads]
    #[arg(long, env = "NMF_WORKERS")]
    workers: Option<usize>,
    /// How many threads the running jobs share. [default: the number of cores]
    #[arg(long, env = "NMF_THREADS")]
    threads: Option<NonZeroUsize>,
    /// The largest request body.
    #[arg(long, env = "NMF_MAX_UPLOAD_BYTES", default_value_t = 4 << 30)]
    max_upload_bytes: u64,
    /// The most that a compressed file may expand to.
    #[arg(long, env = "NMF_MAX_EXPANDED_BYTES", default_value_t = 8 << 30)]
    max_expanded_bytes: u64,
    /// The form of the log on standard error. RUST_LOG sets its level.
    #[arg(long, env = "NMF_LOG_FORMAT", default_value = "auto")]
    log_format: LogFormat,
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    /// Text on a terminal, JSON elsewhere.
    Auto,
    Text,
    Json,
}

pub fn run(settings: Settings) -> Result<(), Box<dyn Error>> {
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| "info".into());
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_writer(stderr);
    match (settings.log_format, stderr().is_terminal()) {
        (LogFormat::Json, _) | (LogFormat::Auto, false) => log.json().with_span_list(false).init(),
        (_, terminal) => log.with_ansi(terminal).with_target(false).init(),
    }
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(serve(settings));
    runtime.shutdown_background();
    outcome
}

async fn serve(settings: Settings) -> Result<(), Box<dyn Error>> {
    let Settings { listen, data_dir, max_upload_bytes, max_expanded_bytes, .. } = settings;
    let listener = TcpListener::bind(&listen).await.map_err(|error| {
        format!("cannot listen on {listen}: {error}. Choose another address with --listen.")
    })?;
    let store = Store::open(&data_dir)
        .await
        .map_err(|error| format!("cannot open {}: {error}", data_dir.display()))?;
    let threads =
        settings.threads.or(std::thread::available_parallelism().ok()).map_or(1, usize::from);
    let (workers, instructions) = (settings.workers.unwrap_or(threads), Instructions::best());
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;

    let shutdown = CancellationToken::new();
    let cores = Arc::new(Cores::new(threads, instructions));
    let pool = Workers { store: store.clone(), cores, shutdown: shutdown.clone() };
    let room = Room { scratch: store.scratch().to_owned(), max_expanded_bytes };
    let service = Service { store: store.clone(), room, shutdown: shutdown.clone() };
    let url = format!("http://{}", listener.local_addr()?);
    // Small writes, such as events and the end of a download, must not wait for an acknowledgement.
    let listener = listener.tap_io(|socket| drop(socket.set_nodelay(true)));
    let server = axum::serve(listener, api::router(Api { service, max_upload_bytes }))
        .with_graceful_shutdown(shutdown.clone().cancelled_owned());
    let tasks = (tokio::spawn(server.into_future()), tokio::spawn(pool.run(workers)));
    let data_dir = data_dir.display();
    tracing::info!(url, %data_dir, workers, threads, simd = instructions.name(), "listening");

    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    tracing::info!("stopping");
    shutdown.cancel();
    let wind_down = async {
        let _ = tokio::join!(tasks.0, tasks.1);
        store.close().await;
    };
    if tokio::time::timeout(GRACE, wind_down).await.is_err() {
        tracing::warn!("stopped with requests or fits still open");
    }
    Ok(())
}
