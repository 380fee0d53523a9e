//! The `nmf` command: flags and wiring.

mod client;
mod copy;
mod devices;
mod fit;
mod health;
mod launch;
mod outcome;
mod private;
mod serve;
mod settings;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::formats::isolated;
use launch::block_on;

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
    /// Serve one program: print a loopback URL and a key as JSON, and keep nothing once standard
    /// input closes.
    Private,
    /// Copy all jobs and matrices to a new data directory. The service may be running.
    Backup(copy::Backup),
    /// Copy a data directory into an empty cluster.
    Migrate(settings::Storage),
    /// List the GPUs with the outcome of their self-check, or say why there is none.
    Devices(settings::Gpus),
    /// Exit with 0 if the service on this machine is ready.
    Health(health::Health),
    #[command(name = isolated::SUBCOMMAND, hide = true)]
    ReadIsolated,
}

/// Runs the `nmf` command with the arguments of this process.
pub fn run() -> ExitCode {
    let arguments = Arguments::parse_from(fit::with_switches_completed(std::env::args_os()));
    let outcome = match arguments.command {
        Command::Fit(settings) => fit::fit(settings),
        Command::Serve(settings) => serve::serve(settings),
        Command::Worker(settings) => serve::work(settings),
        Command::Private => block_on(Box::pin(private::serve())),
        Command::Backup(settings) => block_on(Box::pin(copy::backup(settings))),
        Command::Migrate(settings) => block_on(Box::pin(copy::migrate(settings))),
        Command::Devices(settings) => devices::list(settings),
        Command::Health(settings) => block_on(Box::pin(health::check(settings))),
        Command::ReadIsolated => isolated::run_child().map_err(Into::into),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("nmf: {error}");
            ExitCode::FAILURE
        }
    }
}
