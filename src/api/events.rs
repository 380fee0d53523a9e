//! `/jobs/{id}/events`: a job's progress as server-sent events.

use axum::extract::Path;
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};

use crate::jobs::{Error, Progress, Service};
use crate::store::Changes;

/// Follow a job
///
/// Sends `progress` events, whose data is the job's `progress`, and then one `job` event with the
/// job in its final state.
#[utoipa::path(get, path = "/jobs/{id}/events", tag = "jobs", params(("id" = String, Path)),
    responses((status = 200, description = "The stream", body = Object, content_type = "text/event-stream")))]
pub async fn get_events(
    service: Service,
    Path(id): Path<String>,
) -> Result<impl IntoResponse, Error> {
    let changes = service.store.changes(&id);
    service.job(&id).await?;
    let state = JobEvents { service, id, changes, sent: None, ended: false };
    let events = futures_util::stream::unfold(state, |mut state| async {
        Some((state.next().await?, state))
    });
    // Without this header, nginx holds the events back until its buffer is full.
    Ok(([("x-accel-buffering", "no")], Sse::new(events).keep_alive(KeepAlive::default())))
}

struct JobEvents {
    service: Service,
    id: String,
    changes: Changes,
    sent: Option<Progress>,
    ended: bool,
}

impl JobEvents {
    /// Waits for the next event. Returns `None` after the job's final state has been sent, when the
    /// job is deleted, or when the service stops.
    async fn next(&mut self) -> Option<Result<Event, axum::Error>> {
        while !self.ended {
            let job = self.service.job(&self.id).await.ok()?;
            if job.progress.is_some() && job.progress != self.sent {
                self.sent = job.progress;
                return Some(Event::default().event("progress").json_data(job.progress));
            }
            if job.status.is_final() {
                self.ended = true;
                return Some(Event::default().event("job").json_data(job));
            }
            self.service.shutdown.run_until_cancelled(self.changes.next()).await?;
        }
        None
    }
}
