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
mod plan;
mod pruning;
mod records;
mod recurrence;
mod refit;
mod rounds;
mod score;
mod search;
mod survey;
#[cfg(test)]
mod tests;
mod warnings;

pub use answer::Answer;
pub use bootstrap::quantile_of;
pub use context::{Stored, Study, StudyError};
pub use decide::{Cut, Next};
pub use perform::{RunOutput, RunRequest};
pub use plan::{Combine, Plan, Rank, Samples};
pub use records::Outcome;
pub use rounds::{Round, Run, Stage};
pub use score::StartScore;
pub use survey::Survey;
