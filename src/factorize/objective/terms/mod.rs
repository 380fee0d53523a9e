//! What is minimised beside the loss: the penalties, and the prior of `shrink=auto`.

mod entry_terms;
mod invariant;
mod plain;
mod prior;

pub use entry_terms::{EntryTerms, PanelTerms};
pub use invariant::{Penalty, Terms};
pub use plain::{Norms, PlainPenalty};
pub use prior::Prior;
