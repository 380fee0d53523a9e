//! The best starts that this process has lately stored. One that they beat needs no trace, which for
//! a small matrix costs more to store than its factors.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};

use crate::study::StartScore;
use crate::sync::lock;

const MOST_REMEMBERED: usize = 256;

/// With their jobs' ids, the newest first.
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

    /// For a start whose outcome has been committed.
    pub fn add(&self, job_id: &str, start: StartScore) {
        let mut starts = self.starts();
        starts.retain(|(id, best)| id != job_id || !start.beats(best));
        starts.push_front((job_id.to_owned(), start));
        starts.truncate(MOST_REMEMBERED);
    }
}
