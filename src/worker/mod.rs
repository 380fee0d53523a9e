//! Claims queued tasks and runs each on a blocking thread.

mod attempt;
mod batch;
mod callbacks;
mod claiming;
mod conclude;
mod crew;
mod ended;
mod failure;
mod given_back;
mod gpus;
mod housekeeping;
mod inputs;
mod leaders;
mod monitor;
mod read;
mod run;
mod starts;
mod stopping;
mod stored;
mod task;
mod workers;

pub use callbacks::{Sender, send_callbacks};
pub use crew::Crew;
pub use given_back::GivenBack;
pub use gpus::Gpus;
pub use housekeeping::keep_house;
pub use inputs::Cache;
pub use leaders::Leaders;
pub use workers::Workers;
