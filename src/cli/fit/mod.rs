//! `nmf fit`: one job from its file to its results, in this process or on a service.

mod display;
mod manifest;
mod output;
mod parameters;

use std::io::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::Args;
use reqwest::Method;
use reqwest::multipart::{Form, Part};
use serde_json::Value;

use tokio::signal::unix::{Signal, SignalKind, signal};

use super::client::{Client, path_of};
use super::launch::{MpiContext, run_with_mpi};
use super::outcome::Outcome;
use super::private::PrivateService;
use super::settings::Work;
use display::{Bar, chose_rank, markers_table, matches_table, plain, ranks_table, summary};
use output::{COMPONENTS, Output, When};
pub use parameters::with_switches_completed;
use parameters::{Parameters, file};

/// How long to keep retrying while the service is unreachable, as it is during a restart.
const RETRY_FOR: Duration = Duration::from_secs(120);

#[derive(Args)]
pub struct Fit {
    /// The directory for w.csv, h.csv, trace.csv and job.json, or one file for them all:
    /// result.xlsx or result.npz.
    #[arg(long, short, value_name = "PATH", default_value = ".")]
    out: PathBuf,

    /// A service to run the job on. [default: none, this process]
    #[arg(long, value_name = "URL", env = "NMF_SERVER")]
    server: Option<String>,

    /// A key for that service.
    #[arg(long, value_name = "KEY", env = "NMF_API_KEY", hide_env_values = true)]
    api_key: Option<String>,

    /// Also write diagnostics.json: how well each row and each column is fitted.
    #[arg(long)]
    diagnostics: bool,

    /// Also write components.json, and print each component's markers. A preset implies it.
    #[arg(long)]
    markers: bool,

    /// A catalogue of known parts. Prints the closest match of each component.
    #[arg(long, value_name = "FILE")]
    reference: Option<PathBuf>,

    #[command(flatten)]
    parameters: Parameters,

    #[arg(skip)]
    in_group: bool,
}

pub fn fit(fit: Fit) -> Outcome {
    run_with_mpi(Work::from_variables(), std::env::temp_dir(), |mpi_context| {
        Box::pin(connect_and_run(fit, mpi_context))
    })
}

async fn connect_and_run(mut fit: Fit, mpi_context: MpiContext) -> Outcome {
    fit.in_group = mpi_context.mpi_group.is_some();
    // `mpirun` turns Ctrl-C into SIGTERM.
    let mut interrupt =
        signal(if fit.in_group { SignalKind::terminate() } else { SignalKind::interrupt() })?;
    if let Some(url) = fit.server.as_deref().filter(|url| !url.is_empty()) {
        return fit.run(&Client::new(url, fit.api_key.clone())?, &mut interrupt).await;
    }
    if fit.parameters.has("callback_url") {
        return Err(
            "--callback-url needs --server: only a service that goes on can retry it".into()
        );
    }
    if fit.in_group {
        // With stream=true, a request that cannot be distributed is refused. Otherwise one process
        // of the MPI group would silently fit it alone.
        fit.parameters.set_default("stream", "true");
    }
    let private = PrivateService::start(fit.parameters.read_in_place(), mpi_context).await?;
    let client = Client::new(&private.url, Some(private.key.clone()))?;
    let outcome = fit.run(&client, &mut interrupt).await;
    private.stop().await;
    outcome
}

impl Fit {
    /// Whether files with this condition may be written, judging by the flags before the job has
    /// run.
    fn may_write(&self, when: When) -> bool {
        let has = |name| self.parameters.has(name);
        let is_auto = self.parameters.get("rank").is_some_and(|rank| rank == "auto");
        match when {
            When::Always => true,
            When::HasSurvey => has("preset") || has("restarts") || has("ranks") || is_auto,
            When::HasBootstrap => has("preset") || has("bootstrap"),
            When::DiagnosticsRequested => self.diagnostics,
            When::MarkersRequested => has("preset") || self.markers,
        }
    }

    async fn run(&self, client: &Client, interrupt: &mut Signal) -> Outcome {
        let form = self.parameters.form().await?;
        let inputs = self.parameters.files().chain(self.reference.as_deref());
        let output = Output::prepare(&self.out, inputs, |when| self.may_write(when))?;
        let catalogue = match &self.reference {
            Some(path) => Some(file(path).await?),
            None => None,
        };

        let bar = Bar::new();
        let job = tokio::select! {
            job = client.json(client.request(Method::POST, "/jobs").multipart(form)) => job?,
            _ = interrupt.recv() => return Err("interrupted".into()),
        };
        let job = wait_for_job(client, job, bar, interrupt).await?;
        if job["result"].is_object() {
            let markers = self.markers
                || job["params"]["preset"].as_str().is_some_and(|preset| preset != "none");
            let is_due = |when| match when {
                When::HasSurvey => job["result"]["restarts"].is_object(),
                When::HasBootstrap => job["result"]["bootstrap_fits"].as_u64() > Some(0),
                When::MarkersRequested => markers,
                When::Always | When::DiagnosticsRequested => self.may_write(when),
            };
            let written = output.save(client, &job, is_due).await?;
            let mut table = String::new();
            if self.in_group && job["result"]["processes"].is_null() {
                table += "the other processes had no part in this fit\n";
            }
            if chose_rank(&job) {
                let path = format!("{}/survey", path_of(&job));
                table += &ranks_table(&client.json(client.request(Method::GET, &path)).await?);
            }
            if markers {
                table += &markers_table(&serde_json::from_slice(&std::fs::read(
                    output.path(COMPONENTS),
                )?)?);
            }
            if let Some(catalogue) = catalogue {
                table += &matches_table(&matches(client, &job, catalogue).await?);
            }
            // A closed pipe, as with `| head`, is not an error.
            let _ = writeln!(
                std::io::stdout(),
                "{}{table}wrote {} in {}",
                summary(&job),
                written.join(", "),
                output.dir().display()
            );
        }
        match job["status"].as_str() {
            Some("succeeded") => Ok(()),
            Some("failed") => Err(plain(&job["error"]["detail"]).into()),
            _ => Err("the job was cancelled".into()),
        }
    }
}

/// The job's components, each with its match in the catalogue.
async fn matches(client: &Client, job: &Value, catalogue: Part) -> Outcome<Value> {
    let upload =
        client.request(Method::POST, "/matrices").multipart(Form::new().part("matrix", catalogue));
    let id = plain(&client.json(upload).await?["id"]);
    let path = format!("{}/components?top=0&reference_id={id}", path_of(job));
    let components = client.json(client.request(Method::GET, &path)).await;
    // The matches are valid even if the uploaded catalogue cannot be deleted.
    let _ = client.request(Method::DELETE, &format!("/matrices/{id}")).send().await;
    Ok(components?)
}

/// Polls the job until it has ended, and returns it. A first interrupt cancels the job, and a
/// second one stops the waiting.
async fn wait_for_job(
    client: &Client,
    mut job: Value,
    mut bar: Bar,
    interrupt: &mut Signal,
) -> Outcome<Value> {
    let (path, mut answered, mut cancelled) = (path_of(&job), Instant::now(), false);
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
            Err(error) if error.is_transient && answered.elapsed() < RETRY_FOR => {
                bar.say(error);
                tokio::time::sleep(Duration::from_millis(500)).await;
            }
            Err(error) => return Err(format!("{error} (the job is {path})").into()),
        }
    }
    Ok(job)
}
