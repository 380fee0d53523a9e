//! Combines many fits into one answer: the choice of the rank, the starts and their consensus, and
//! the bootstrap. A study says which runs to do next, performs any one of them, and makes the
//! answer from their outcomes. It knows nothing of the queue that carries the runs out.
//!
//! A *run* is one fit, and a *round* is a set of runs that can be done in parallel. A *start* is an
//! ordinary fit, a *trial* is a fit with some cells held out, and a *replicate* is a bootstrap fit.
//! The *served* run is the one whose factors become the job's result.

mod answer;
mod bootstrap;
mod compare;
mod consensus;
mod context;
mod decide;
mod evidence;
mod holdout;
mod parts;
mod perform;
mod pruning;
mod records;
mod recurrence;
mod refit;
mod rounds;
mod schedule;
mod score;
mod search;
mod survey;
#[cfg(test)]
mod tests;
mod warnings;

pub use answer::Answer;
pub use bootstrap::quantile_of;
pub use context::{MatrixSource, Study, StudyError};
pub use decide::{Interruption, Next};
pub use perform::{RunOutput, RunRequest};
pub use records::Outcome;
pub use rounds::{Round, Run, Stage};
pub use score::StartScore;
pub use survey::Survey;
