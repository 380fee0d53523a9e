//! Many fits into one answer: the choice of the rank, the starts and their consensus, and the
//! bootstrap. A study says which runs to do next, does any one of them, and makes the answer of
//! their outcomes. It knows nothing of the queue that carries the runs out.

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
