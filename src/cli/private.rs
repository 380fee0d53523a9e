//! A service for a single program. It listens on loopback, keeps its data in a temporary folder,
//! and requires a key that only that program knows.

use std::io::{self, Write};

use clap::{Args, FromArgMatches};
use serde_json::json;
use tempfile::TempDir;
use tokio::signal::unix::{SignalKind, signal};

use super::launch::MpiContext;
use super::outcome::Outcome;
use super::serve::{Process, Settings};
use crate::permissions::temporary_folder;

pub struct PrivateService {
    pub url: String,
    pub key: String,
    process: Process,
    _data: TempDir,
}

impl PrivateService {
    /// Starts the service. Of the `NMF_` variables, it obeys only NMF_SOURCE_URLS and those for
    /// threads, memory, GPUs and the limits of a request. `source` is one more URL that its jobs
    /// may read.
    pub async fn start(source: Option<String>, mpi_context: MpiContext) -> Outcome<Self> {
        let data = temporary_folder(&std::env::temp_dir())?;
        let key = uuid::Uuid::new_v4().to_string();
        let flags = [
            "nmf",
            "--database-url=",
            "--storage-url=",
            "--checkpoint-seconds=1e9",
            "--api-keys",
            &key,
        ];
        let mut settings = Settings::from_arg_matches(
            &Settings::augment_args(clap::Command::new("nmf")).try_get_matches_from(flags)?,
        )?;
        settings.storage.data_dir = data.path().to_owned();
        settings.storage.is_temporary = true;
        settings.work.workers = settings.work.workers.filter(|&workers| workers > 0);
        settings.work.retention_days = None;
        settings.admission.api_keys_file = None;
        settings.limits.max_stored_bytes = None;
        settings.callbacks = Default::default();
        settings.sources.source_urls.extend(source);
        let process = Process::start(&settings, Some("127.0.0.1:0"), true, mpi_context).await?;
        let url = format!("http://{}", process.address.expect("it listens"));
        Ok(Self { url, key, process, _data: data })
    }

    pub async fn stop(self) {
        self.process.stop().await;
    }
}

/// Runs `nmf private` until a signal arrives or standard input closes. The system closes that pipe
/// whenever the parent program ends, even if it is killed.
pub async fn serve() -> Outcome {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let private = PrivateService::start(None, MpiContext::default()).await?;
    let told = writeln!(io::stdout(), "{}", json!({"url": private.url, "key": private.key}));
    if told.is_ok() {
        tokio::select! {
            _ = tokio::task::spawn_blocking(|| io::copy(&mut io::stdin(), &mut io::sink())) => {}
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
    private.stop().await;
    Ok(told?)
}
