//! The `nmf` command: flags and wiring.

mod client;
mod copy;
mod fit;
mod health;
mod outcome;
mod private;
mod serve;
mod settings;

use std::pin::Pin;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::formats::isolated;
use outcome::Outcome;

/// A download or a stored object in transit holds a thread, and fits must still find one.
const BLOCKING_THREADS: usize = 4096;

/// Nonnegative matrix factorization, V ≈ W·H, as an HTTP service.
#[derive(Parser)]
#[command(name = "nmf", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Factorize a file, and write the results to a directory.
    Fit(fit::Fit),
    /// Run the API and its workers.
    Serve(serve::Serve),
    /// Run workers only.
    Worker(serve::Worker),
    /// Serve one program: print a loopback URL and a key as JSON, and keep nothing once standard input closes.
    Private,
    /// Copy all jobs and matrices to a new data directory. The service may be running.
    Backup(copy::Backup),
    /// Copy a data directory into an empty cluster.
    Migrate(settings::Storage),
    /// Exit with 0 if the service on this machine is ready.
    Health(health::Health),
    #[command(name = isolated::SUBCOMMAND, hide = true)]
    ReadIsolated { request: String },
}

/// Runs the `nmf` command with the arguments of this process.
pub fn run() -> ExitCode {
    let arguments = Arguments::parse_from(fit::with_switches_completed(std::env::args_os()));
    let outcome = match arguments.command {
        Command::Fit(settings) => block_on(Box::pin(fit::fit(settings))),
        Command::Serve(settings) => block_on(Box::pin(serve::serve(settings))),
        Command::Worker(settings) => block_on(Box::pin(serve::work(settings))),
        Command::Private => block_on(Box::pin(private::serve())),
        Command::Backup(settings) => block_on(Box::pin(copy::backup(settings))),
        Command::Migrate(settings) => block_on(Box::pin(copy::migrate(settings))),
        Command::Health(settings) => block_on(Box::pin(health::check(settings))),
        Command::ReadIsolated { request } => isolated::answer(&request).map_err(Into::into),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("nmf: {error}");
            ExitCode::FAILURE
        }
    }
}

fn block_on(command: Pin<Box<dyn Future<Output = Outcome>>>) -> Outcome {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .max_blocking_threads(BLOCKING_THREADS)
        .build()?;
    let outcome = runtime.block_on(command);
    runtime.shutdown_background();
    outcome
}
