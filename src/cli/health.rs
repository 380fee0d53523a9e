//! `nmf health`, for a container that has no curl.

use std::time::Duration;

use clap::Args;

use super::client::Client;
use super::outcome::Outcome;

#[derive(Args)]
pub struct Health {
    /// The address that the service listens on.
    #[arg(long, env = "NMF_LISTEN", default_value = "127.0.0.1:8080")]
    listen: String,
}

pub async fn check(Health { listen }: Health) -> Outcome {
    let address = listen.replace("0.0.0.0:", "127.0.0.1:").replace("[::]:", "[::1]:");
    let client = Client::new(&address, None)?;
    tokio::time::timeout(Duration::from_secs(8), client.get("/readyz")).await??;
    Ok(())
}
