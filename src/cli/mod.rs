//! The `nmf` command: flags and wiring.

mod serve;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::formats::isolated;

/// Nonnegative matrix factorization, V ≈ W·H, as an HTTP service.
#[derive(Parser)]
#[command(name = "nmf", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the API and its workers.
    Serve(serve::Settings),
    #[command(name = isolated::SUBCOMMAND, hide = true)]
    ReadIsolated { request: String },
}

/// Runs the `nmf` command with the arguments of this process.
pub fn run() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Serve(settings) => serve::run(settings),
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
