//! `nmf serve` and `nmf worker`: the wiring of a process, from its start to its signal.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::launch::{MpiContext, run_with_mpi};
use super::outcome::Outcome;
use super::settings::{Admission, Callbacks, LogFormat, Sources, Storage, Work};
use crate::api::{self, Api};
use crate::devices::Devices;
use crate::formats::ReadLimits;
use crate::jobs::{Limits, Prefix, Reader, Service};
use crate::kernels::{Cores, Instructions};
use crate::memory::Budget;
use crate::metrics::Metrics;
use crate::store::Store;
use crate::worker::{
    BestRuns, Cache, Gpus, ReleasedJobs, Workers, run_housekeeping, send_callbacks,
};

/// How long open requests and running fits get to wind down after a signal.
const GRACE: Duration = Duration::from_secs(8);
const LEAST_SPARE: u64 = 16 << 20;

#[derive(Args)]
pub struct Serve {
    /// The address to listen on.
    #[arg(long, env = "NMF_LISTEN", default_value = "127.0.0.1:8080")]
    pub listen: String,

    #[command(flatten)]
    pub settings: Settings,
}

#[derive(Args)]
pub struct Worker {
    /// An address on which to answer /healthz, /readyz and /metrics. [default: none]
    #[arg(long, env = "NMF_METRICS_LISTEN")]
    metrics_listen: Option<String>,

    #[command(flatten)]
    settings: Settings,
}

#[derive(Args)]
pub struct Settings {
    /// The form of the log on standard error. RUST_LOG sets its level.
    #[arg(long, env = "NMF_LOG_FORMAT", default_value = "auto")]
    log_format: LogFormat,

    #[command(flatten)]
    pub storage: Storage,

    #[command(flatten)]
    pub work: Work,

    #[command(flatten)]
    pub admission: Admission,

    #[command(flatten)]
    pub callbacks: Callbacks,

    #[command(flatten)]
    pub sources: Sources,

    #[command(flatten)]
    pub limits: Limits,
}

pub fn serve(Serve { listen, settings }: Serve) -> Outcome {
    run(settings, Some(listen), true)
}

pub fn work(Worker { metrics_listen, settings }: Worker) -> Outcome {
    if settings.work.workers == Some(0) {
        return Err("with NMF_WORKERS=0 a worker would do nothing; leave it out".into());
    }
    run(settings, metrics_listen, false)
}

fn run(settings: Settings, listen: Option<String>, with_api: bool) -> Outcome {
    settings.log_format.start();
    run_with_mpi(Ok(settings.work.clone()), settings.storage.data_dir.join("tmp"), |mpi_context| {
        Box::pin(until_signal(settings, listen, with_api, mpi_context))
    })
}

async fn until_signal(
    settings: Settings,
    listen: Option<String>,
    with_api: bool,
    mpi_context: MpiContext,
) -> Outcome {
    // Raises the limit on open files. Each connection takes one, and the usual soft limit is only
    // 1024.
    let files = rustix::process::Resource::Nofile;
    let most = rustix::process::getrlimit(files).maximum;
    let _ =
        rustix::process::setrlimit(files, rustix::process::Rlimit { current: most, maximum: most });

    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let process = Process::start(&settings, listen.as_deref(), with_api, mpi_context).await?;
    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    tracing::info!("stopping");
    process.stop().await;
    Ok(())
}

/// The API and the workers, while they run.
pub struct Process {
    pub address: Option<SocketAddr>,
    store: Store,
    tasks: TaskTracker,
    shutdown: CancellationToken,
}

impl Process {
    pub async fn start(
        settings: &Settings,
        listen: Option<&str>,
        with_api: bool,
        MpiContext { mpi_group, neighbours }: MpiContext,
    ) -> Outcome<Self> {
        let Settings { storage, work, admission, callbacks, limits, .. } = settings;
        let mut access = admission.access()?;
        let (callback_urls, sender) = callbacks.allowed()?;
        let source_urls = settings.sources.allowed()?;
        let listener = match listen {
            Some(listen) => Some(bind(listen).await?),
            None => None,
        };
        let address = listener.as_ref().map(TcpListener::local_addr).transpose()?;
        let store = storage.open_at(&storage.location()).await?;
        if let Some(address) = address.filter(|_| with_api && !admission.allow_unauthenticated) {
            access.restrict_to_own_user(address, &storage.location().key_file())?;
        }
        let access = Arc::new(access);

        let (threads, all_memory) = (work.threads(), work.memory(neighbours));
        // An MPI group does one run at a time. Further workers would only claim runs that other
        // processes could be doing.
        let workers = work.workers.unwrap_or(if mpi_group.is_some() { 1 } else { threads });
        let instructions = Instructions::best();
        let cache_bytes = work.cache_bytes.unwrap_or((all_memory / 10).min(2 << 30));
        // Huge pages make large fits up to a tenth faster, but their unused parts can come to 100 MB,
        // which a small limit cannot spare.
        #[cfg(target_os = "linux")]
        if all_memory < 2 << 30 {
            let _ = rustix::thread::disable_transparent_huge_pages(true);
        }
        // The budget is four fifths of the memory, less the cache. The last fifth is for the freed
        // memory that the allocator keeps, the program itself and its connections.
        let spare = (all_memory / 10).max(LEAST_SPARE);
        let memory = Budget::new((all_memory / 5 * 4).saturating_sub(cache_bytes), spare);
        let url = address.map(|address| format!("http://{address}"));
        tracing::info!(
            url,
            workers,
            threads,
            memory = memory.total,
            simd = instructions.name(),
            "started"
        );

        let (tasks, shutdown, metrics) =
            (TaskTracker::new(), CancellationToken::new(), Metrics::default());
        let read_limits = ReadLimits::new(
            store.scratch().to_owned(),
            limits.max_expanded_bytes,
            limits.max_json_depth,
        );
        let devices = if workers > 0 { work.gpus.devices() } else { Devices::unused() };
        let gpus = Gpus::new(devices.clone());
        // A private service looks for GPUs only once a job wants one, since the search takes
        // seconds.
        if !storage.is_temporary {
            gpus.begin_search();
        }
        let service = Service {
            store: store.clone(),
            reader: Reader { limits: read_limits, memory: memory.clone(), is_for_job: false },
            limits: *limits,
            devices,
            prefix: Prefix::default(),
            callback_urls: Arc::new(callback_urls),
            source_urls: Arc::new(source_urls),
            shutdown: shutdown.clone(),
        };
        if let Some(listener) = listener {
            let api = Api {
                service: service.clone(),
                access: Arc::clone(&access),
                metrics: metrics.clone(),
                stall: admission.stall_seconds,
            };
            let router = if with_api { api::router(api) } else { api::health_router(api) };
            tasks.spawn(api::serve(listener, router, admission.stall_seconds, shutdown.clone()));
        }
        let pool = Workers {
            service,
            store: store.clone(),
            cores: Arc::new(Cores::new(if workers > 0 { threads } else { 1 }, instructions)),
            mpi_group,
            gpus,
            memory,
            cache: Cache::new(cache_bytes),
            released_jobs: ReleasedJobs::default(),
            best_runs: BestRuns::default(),
            metrics,
            checkpoint_every: work.checkpoint_seconds,
            trace_points: work.trace_points.get(),
            shutdown: shutdown.clone(),
        };
        tasks.spawn(pool.run(workers));
        if let Some(sender) = sender {
            tasks.spawn(send_callbacks(store.clone(), sender, shutdown.clone()));
        }
        let (kept, retention) = (store.clone(), work.retention_days);
        tasks.spawn(shutdown.clone().run_until_cancelled_owned(async move {
            tokio::join!(
                access.keys.keep_adopting(&kept),
                run_housekeeping(kept.clone(), retention)
            )
        }));
        Ok(Self { address, store, tasks, shutdown })
    }

    pub async fn stop(self) {
        self.shutdown.cancel();
        self.tasks.close();
        let wind_down = async {
            self.tasks.wait().await;
            self.store.close().await;
        };
        if tokio::time::timeout(GRACE, wind_down).await.is_err() {
            tracing::warn!("stopped with requests or fits still open");
        }
    }
}

async fn bind(listen: &str) -> Outcome<TcpListener> {
    Ok(TcpListener::bind(listen).await.map_err(|error| {
        format!("cannot listen on {listen}: {error}. Choose another address with --listen.")
    })?)
}
