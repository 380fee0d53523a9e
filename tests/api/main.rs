//! The real binary, over real sockets, with a real SQLite database.

mod access;
mod accuracy;
mod client;
mod cluster;
mod downloads;
mod durability;
mod files;
mod full_disk;
mod gaps;
#[cfg(target_os = "linux")]
mod gpu;
mod hard_cases;
mod jobs;
mod library;
mod lifecycle;
mod limits;
mod matrices;
mod models;
mod papers;
mod pins;
mod privacy;
mod projection;
mod refusals;
mod results;
mod served;
mod sick_workers;
mod sources;
mod stacks;
#[cfg(target_os = "linux")]
mod stopping;
mod streaming;
mod studies;
mod support;
mod surveys;
mod teams;
mod upgrade;
