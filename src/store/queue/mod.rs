//! The queue, which is the table `tasks`, and all that a worker does with it.
//!
//! A job has a task for each of its runs. A worker claims a task, which gives it a token and a
//! lease that it must keep renewing. A job of several runs, or one that is cancelled after a
//! checkpoint, gets one more task when its runs are done. That task concludes the round: from the
//! runs' outcomes it either ends the job or queues another round of runs.

mod cancelled;
mod claims;
mod ending;
mod factors;
mod gpus;
mod runs;
mod source;
mod tasks;
mod work;

pub use claims::{Claim, ClaimLimits, Hardware};
pub use ending::{Ending, Served};
pub use runs::LeaseStatus;
pub use work::Work;
