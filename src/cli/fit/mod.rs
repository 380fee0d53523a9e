//! `nmf fit`: one job from its file to its results, in this process or on a service.

mod display;
mod parameters;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::{Args, FromArgMatches};
use reqwest::Method;
use serde_json::Value;
use tokio::io::AsyncWriteExt;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::client::Client;
use super::outcome::Outcome;
use super::serve::{Process, Settings};
use display::{Bar, plain, summary};
use parameters::Parameters;

/// How long a service may be away, as for a restart, before the wait is given up.
const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Args)]
pub struct Fit {
    /// The directory for w.csv, h.csv, trace.csv and job.json.
    #[arg(long, short, value_name = "DIR", default_value = ".")]
    out: PathBuf,

    /// A service to run the job on. [default: none, this process]
    #[arg(long, value_name = "URL", env = "NMF_SERVER")]
    server: Option<String>,

    /// A key for that service.
    #[arg(long, value_name = "KEY", env = "NMF_API_KEY", hide_env_values = true)]
    api_key: Option<String>,

    #[command(flatten)]
    parameters: Parameters,
}

pub async fn fit(fit: Fit) -> Outcome {
    let mut interrupt = signal(SignalKind::interrupt())?;
    if let Some(url) = fit.server.as_deref().filter(|url| !url.is_empty()) {
        return fit.run(&Client::new(url, fit.api_key.clone())?, &mut interrupt).await;
    }
    // The same service, for this job alone: its data are temporary, and its key is known only here.
    let (dir, key) = (tempfile::tempdir()?, uuid::Uuid::new_v4().to_string());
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
    settings.storage.data_dir = dir.path().to_owned();
    settings.work.workers = settings.work.workers.filter(|&workers| workers > 0);
    settings.work.retention_days = None;
    let process = Process::start(&settings, Some("127.0.0.1:0"), true).await?;
    let client = Client::new(&process.address.expect("it listens").to_string(), Some(key))?;
    let outcome = fit.run(&client, &mut interrupt).await;
    process.stop().await;
    outcome
}

impl Fit {
    async fn run(&self, client: &Client, interrupt: &mut Signal) -> Outcome {
        let form = self.parameters.form().await?;
        // Now, lest a long fit end with nowhere to go.
        let writable =
            std::fs::create_dir_all(&self.out).and_then(|()| tempfile::tempfile_in(&self.out));
        writable.map_err(|error| format!("cannot write to {}: {error}", self.out.display()))?;

        let bar = Bar::new();
        let job = tokio::select! {
            job = client.json(client.request(Method::POST, "/jobs").multipart(form)) => job?,
            _ = interrupt.recv() => return Err("interrupted".into()),
        };
        let job = follow(client, job, bar, interrupt).await?;
        if job["result"].is_object() {
            let written = self.save(client, &job).await?;
            // A reader that has gone, such as `head`, is no failure.
            let _ = writeln!(
                std::io::stdout(),
                "{}wrote {} in {}",
                summary(&job),
                written.join(", "),
                self.out.display()
            );
        }
        match job["status"].as_str() {
            Some("succeeded") => Ok(()),
            Some("failed") => Err(plain(&job["error"]["detail"]).into()),
            _ => Err("the job was cancelled".into()),
        }
    }

    async fn save(&self, client: &Client, job: &Value) -> Outcome<Vec<&'static str>> {
        let mut files = vec![
            ("w.csv", "/w?format=csv"),
            ("h.csv", "/h?format=csv"),
            ("trace.csv", "/trace?format=csv"),
            ("job.json", ""),
        ];
        files.extend(job["result"]["restarts"].is_object().then_some(("survey.json", "/survey")));
        for (name, part) in &files {
            let (from, to) =
                (format!("{}{part}", plain(&job["links"]["self"])), self.out.join(name));
            download(client, &from, &to)
                .await
                .map_err(|error| format!("cannot write {}: {error}", to.display()))?;
        }
        Ok(files.into_iter().map(|(name, _)| name).collect())
    }
}

/// The job once it has ended. An interrupt cancels it, and a second one stops waiting for that.
async fn follow(
    client: &Client,
    mut job: Value,
    mut bar: Bar,
    interrupt: &mut Signal,
) -> Outcome<Value> {
    let (path, mut answered, mut cancelled) = (plain(&job["links"]["self"]), Instant::now(), false);
    while job["finished_at"].is_null() {
        let request = match cancelled {
            true => client.request(Method::POST, &format!("{path}/cancel")),
            false => client.request(Method::GET, &path).header("Prefer", "wait=0.2"),
        };
        let answer = tokio::select! {
            answer = client.json(request.timeout(Duration::from_secs(30))) => answer,
            _ = interrupt.recv() => match std::mem::replace(&mut cancelled, true) {
                true => return Err(format!("interrupted; {path} may still be running").into()),
                false => continue,
            },
        };
        match answer {
            Ok(latest) => {
                (job, answered) = (latest, Instant::now());
                bar.show(&job);
            }
            Err(refusal) if refusal.is_passing && answered.elapsed() < PATIENCE => {
                bar.say(refusal);
                tokio::time::sleep(Duration::from_millis(500)).await;
            }
            Err(refusal) => return Err(format!("{refusal} (the job is {path})").into()),
        }
    }
    Ok(job)
}

/// Under its name only once it is whole.
async fn download(client: &Client, from: &str, to: &Path) -> Outcome {
    let (mut response, partial) = (client.get(from).await?, to.with_extension("partial"));
    let mut file = tokio::fs::File::create(&partial).await?;
    while let Some(chunk) = response.chunk().await? {
        file.write_all(&chunk).await?;
    }
    file.flush().await?;
    Ok(tokio::fs::rename(partial, to).await?)
}
