//! Remembers the best starts that this process has recently stored. A start that one of them beats
//! will not be served, so its trace need not be stored. For a small matrix, the trace costs more to
//! store than the factors do.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};

use crate::study::StartScore;
use crate::sync::lock;

const MOST_REMEMBERED: usize = 256;

/// Each start with the id of its job, the newest first.
type Starts = VecDeque<(String, StartScore)>;

#[derive(Clone, Default)]
pub struct BestRuns(Arc<Mutex<Starts>>);

impl BestRuns {
    fn starts(&self) -> MutexGuard<'_, Starts> {
        lock(&self.0)
    }

    pub fn any_beats(&self, job_id: &str, start: &StartScore) -> bool {
        self.starts().iter().any(|(id, best)| id == job_id && best.beats(start))
    }

    /// Remembers a start. Its outcome must have been committed, or it might beat others and then be
    /// lost.
    pub fn add(&self, job_id: &str, start: StartScore) {
        let mut starts = self.starts();
        starts.retain(|(id, best)| id != job_id || !start.beats(best));
        starts.push_front((job_id.to_owned(), start));
        starts.truncate(MOST_REMEMBERED);
    }
}
