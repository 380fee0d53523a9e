//! The settings of a process. Each can be given as a flag or as an environment variable.

use std::ffi::OsString;
use std::io::{IsTerminal, stderr};
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, FromArgMatches, ValueEnum};
use tracing_subscriber::EnvFilter;

use crate::api::{Access, Keys, Origins};
use crate::devices::{Devices, Selection};
use crate::jobs::{AllowedUrls, SourceUrls};
use crate::memory;
use crate::store::{Location, Store, StoreError};
use crate::worker::Sender;

/// The memory that is assumed if it cannot be detected.
const ASSUMED_MEMORY: u64 = 8 << 30;

#[derive(Args)]
#[command(next_help_heading = "Storage")]
pub struct Storage {
    /// Where jobs, matrices and results are kept. In a cluster, only temporary files.
    #[arg(long, env = "NMF_DATA_DIR", default_value = "nmf-data")]
    pub data_dir: PathBuf,

    /// postgres://user:password@host/database, instead of SQLite in the data directory.
    #[arg(long, env = "NMF_DATABASE_URL", hide_env_values = true)]
    database_url: Option<String>,

    /// s3://bucket/prefix or file:///path, instead of a folder in the data directory.
    #[arg(long, env = "NMF_STORAGE_URL", hide_env_values = true)]
    storage_url: Option<String>,

    /// How long a silent worker keeps a task before another may take it.
    #[arg(long, env = "NMF_LEASE_SECONDS", default_value = "30", value_parser = seconds)]
    pub lease_seconds: Duration,

    #[arg(skip)]
    pub is_temporary: bool,
}

impl Storage {
    pub fn location(&self) -> Location {
        // Docker Compose passes an unset variable on as an empty string.
        let given = |url: &Option<String>| url.clone().filter(|url| !url.is_empty());
        Location {
            data_dir: self.data_dir.clone(),
            database_url: given(&self.database_url),
            storage_url: given(&self.storage_url),
            is_temporary: self.is_temporary,
        }
    }

    pub async fn open_at(&self, location: &Location) -> Result<Store, String> {
        let opened = Store::open(location, self.lease_seconds).await;
        opened.map_err(|error| cannot_open(location, error))
    }
}

pub fn cannot_open(location: &Location, error: StoreError) -> String {
    match location.database_url {
        Some(_) => format!("cannot open the cluster's store: {error}"),
        None => format!("cannot open {}: {error}", location.data_dir.display()),
    }
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Work")]
pub struct Work {
    /// How many runs go on at once; 0 serves the API only. [default: the number of threads]
    #[arg(long, env = "NMF_WORKERS")]
    pub workers: Option<usize>,

    /// How many threads the runs share. [default: the number of cores]
    #[arg(long, env = "NMF_THREADS")]
    pub threads: Option<NonZeroUsize>,

    /// The memory of this process. [default: its control group's limit, or the machine's]
    #[arg(long, env = "NMF_MEMORY_BYTES")]
    pub memory_bytes: Option<u64>,

    /// How much of that memory may cache recently used matrices. [default: a tenth, up to 2 GiB]
    #[arg(long, env = "NMF_CACHE_BYTES")]
    pub cache_bytes: Option<u64>,

    /// How often a run stores its best factors, from which it resumes after a crash.
    #[arg(long, env = "NMF_CHECKPOINT_SECONDS", default_value = "2", value_parser = seconds)]
    pub checkpoint_seconds: Duration,

    /// The trace keeps every iteration up to this, every tenth up to ten times this, and so on.
    #[arg(long, env = "NMF_TRACE_POINTS", default_value = "10000")]
    pub trace_points: NonZeroU64,

    /// Delete jobs this many days after they ended, and matrices this many days after their upload.
    /// [default: never]
    #[arg(long, env = "NMF_RETENTION_DAYS", value_parser = |text: &str| duration(text, 86_400.0))]
    pub retention_days: Option<Duration>,

    #[command(flatten)]
    pub gpus: Gpus,
}

#[derive(Args, Clone)]
pub struct Gpus {
    /// The GPUs to use: all, none, or numbers such as 0,2.
    #[arg(long, env = "NMF_GPUS", default_value = "all", value_parser = Selection::parse)]
    gpus: Selection,

    /// The most memory to use on each GPU. [default: seven eighths of what is free]
    #[arg(long, env = "NMF_GPU_MEMORY_BYTES")]
    gpu_memory_bytes: Option<u64>,
}

impl Gpus {
    pub fn devices(&self) -> Devices {
        Devices::new(self.gpus.clone(), self.gpu_memory_bytes)
    }
}

impl Work {
    pub fn from_variables() -> Result<Self, clap::Error> {
        let command = Self::augment_args(clap::Command::new("nmf"));
        Self::from_arg_matches(&command.try_get_matches_from(["nmf"])?)
    }

    pub fn threads(&self) -> usize {
        self.threads.or(std::thread::available_parallelism().ok()).map_or(1, usize::from)
    }

    /// The memory that this process may use. Unless it is set, the machine's memory is divided
    /// evenly between this process and its `neighbours` in the MPI group.
    pub fn memory(&self, neighbours: usize) -> u64 {
        let share = || memory::detect().unwrap_or(ASSUMED_MEMORY) / (1 + neighbours as u64);
        self.memory_bytes.unwrap_or_else(share)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Access")]
pub struct Admission {
    /// Comma-separated keys. A client sends one as `Authorization: Bearer`, and sees only its jobs.
    #[arg(long, env = "NMF_API_KEYS", value_delimiter = ',', hide_env_values = true)]
    pub api_keys: Vec<String>,

    /// A YAML file of named owners, each with its keys and limits. It may change at any time.
    #[arg(long, env = "NMF_API_KEYS_FILE")]
    pub api_keys_file: Option<OsString>,

    /// Without keys, answer whoever reaches the service, and not only its own user and root.
    #[arg(long, env = "NMF_ALLOW_UNAUTHENTICATED", value_parser = clap::builder::BoolishValueParser::new())]
    pub allow_unauthenticated: bool,

    /// Without keys: comma-separated domain names under which the service may be reached.
    #[arg(long, env = "NMF_ALLOWED_HOSTS", value_delimiter = ',')]
    pub allowed_hosts: Vec<String>,

    /// Comma-separated origins whose pages may call the service, such as https://app.example.org.
    #[arg(long, env = "NMF_CORS_ORIGINS", value_delimiter = ',')]
    pub cors_origins: Vec<String>,

    /// How long a connection may stay silent.
    #[arg(long, env = "NMF_STALL_SECONDS", default_value = "60", value_parser = seconds)]
    pub stall_seconds: Duration,
}

impl Admission {
    pub fn access(&self) -> Result<Access, String> {
        let (keys, file) = (listed(&self.api_keys), self.api_keys_file.clone().map(PathBuf::from));
        // An empty value is more likely a misspelt shell variable than a wish to run without keys,
        // so it is refused.
        if keys.is_empty() && !self.api_keys.is_empty() {
            return Err("NMF_API_KEYS holds no key; give one, or unset it".into());
        } else if file.as_ref().is_some_and(|path| path.as_os_str().is_empty()) {
            return Err("NMF_API_KEYS_FILE is empty; name a file, or unset it".into());
        }
        Ok(Access {
            keys: Keys::new(&keys, file)?,
            only_own_user: false,
            allowed_hosts: listed(&self.allowed_hosts),
            origins: Origins::parse(&listed(&self.cors_origins))?,
        })
    }
}

#[derive(Args, Default)]
#[command(next_help_heading = "Callbacks")]
pub struct Callbacks {
    /// Comma-separated URLs, at or below one of which a job's `callback_url` must be.
    #[arg(long, env = "NMF_CALLBACK_URLS", value_delimiter = ',')]
    callback_urls: Vec<String>,

    /// The secret that signs callbacks: whsec_ followed by base64. To rotate it, give the old and
    /// the new one with a comma between.
    #[arg(long, env = "NMF_CALLBACK_SECRET", value_delimiter = ',', hide_env_values = true)]
    callback_secret: Vec<String>,
}

impl Callbacks {
    /// Returns the allowed callback URLs and, unless there are none, the sender of callbacks.
    pub fn allowed(&self) -> Result<(AllowedUrls, Option<Sender>), String> {
        let allowed = AllowedUrls::parse(&listed(&self.callback_urls))
            .map_err(|problem| format!("NMF_CALLBACK_URLS cannot be used: {problem}"))?;
        let sender = (!allowed.is_empty())
            .then(|| Sender::new(allowed.clone(), &listed(&self.callback_secret)));
        Ok((allowed, sender.transpose()?))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Sources")]
pub struct Sources {
    /// Comma-separated file:// and s3:// prefixes, at or below one of which a job's `source` must
    /// be.
    #[arg(long, env = "NMF_SOURCE_URLS", value_delimiter = ',')]
    pub source_urls: Vec<String>,
}

impl Sources {
    pub fn allowed(&self) -> Result<SourceUrls, String> {
        SourceUrls::parse(&listed(&self.source_urls))
            .map_err(|problem| format!("NMF_SOURCE_URLS cannot be used: {problem}"))
    }
}

/// Trims the items of a comma-separated setting, and drops the empty ones.
fn listed(items: &[String]) -> Vec<String> {
    items.iter().map(|item| item.trim().to_owned()).filter(|item| !item.is_empty()).collect()
}

#[derive(Clone, Copy, ValueEnum)]
pub enum LogFormat {
    /// Text on a terminal, JSON elsewhere.
    Auto,
    Text,
    Json,
}

impl LogFormat {
    pub fn start(self) {
        let filter =
            EnvFilter::try_from_default_env().unwrap_or_else(|_| "info,object_store=warn".into());
        // A log that cannot be written, as on a full disk, must not stop anything.
        let log = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_writer(stderr)
            .log_internal_errors(false);
        match (self, stderr().is_terminal()) {
            (Self::Json, _) | (Self::Auto, false) => log.json().with_span_list(false).init(),
            (_, terminal) => log.with_ansi(terminal).with_target(false).init(),
        }
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    duration(text, 1.0)
}

fn duration(text: &str, unit_seconds: f64) -> Result<Duration, &'static str> {
    let seconds = text
        .parse::<f64>()
        .ok()
        .map(|count| count * unit_seconds)
        .filter(|seconds| (0.001..1e10).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("it must be a positive number")
}
