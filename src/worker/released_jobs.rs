//! The jobs whose tasks this process has recently released after a storage error. It does not claim
//! them again for a while, so that other workers get a chance to.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use crate::sync::lock;

const LEFT_FOR: Duration = Duration::from_secs(6);

#[derive(Clone, Default)]
pub struct ReleasedJobs(Arc<Mutex<Vec<(String, Instant)>>>);

impl ReleasedJobs {
    fn jobs(&self) -> MutexGuard<'_, Vec<(String, Instant)>> {
        lock(&self.0)
    }

    pub fn add(&self, job_id: &str) {
        self.jobs().push((job_id.to_owned(), Instant::now()));
    }

    pub fn ids(&self) -> Vec<String> {
        let mut jobs = self.jobs();
        jobs.retain(|(_, since)| since.elapsed() < LEFT_FOR);
        jobs.iter().map(|(id, _)| id.clone()).collect()
    }
}
