//! Many fits into one answer: the plan of runs, held-out cells, and the comparison of starts and
//! ranks. Knows nothing of the queue that carries the runs out.

mod holdout;
mod plan;
mod survey;
#[cfg(test)]
mod tests;

pub use holdout::HeldOut;
pub use plan::{Plan, Run};
pub use survey::{Digest, RankSurvey, Survey};
