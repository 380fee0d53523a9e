//! What `/metrics` shows.

use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use strum::VariantArray;

use crate::memory::Budget;
use crate::store::{Status, Totals};

type Labels = Vec<(&'static str, String)>;

/// Histograms of the durations that this process has measured, in seconds.
#[derive(Clone)]
pub struct Metrics {
    pub waiting: Histogram,
    pub solving: Histogram,
    pub requests: Family<Labels, Histogram>,
}

/// A histogram whose buckets go from a millisecond to over an hour.
fn times() -> Histogram {
    Histogram::new(exponential_buckets(0.001, 4.0, 12))
}

impl Default for Metrics {
    fn default() -> Self {
        Self { waiting: times(), solving: times(), requests: Family::new_with_constructor(times) }
    }
}

impl Metrics {
    /// Renders the metrics in the text format that Prometheus and OpenMetrics share. `totals` is
    /// `None` while the database is unreachable.
    pub fn render(&self, totals: Option<Totals>, memory: &Budget) -> String {
        let mut registry = Registry::with_prefix("nmf");
        let mut gauge = |name: &str, help: &str, value: i64| {
            let gauge = Gauge::<i64>::default();
            gauge.set(value);
            registry.register(name, help, gauge);
        };
        gauge("database_up", "Whether the database answers", totals.is_some().into());
        gauge(
            "memory_budget_bytes",
            "What this process lets jobs and uploads take",
            memory.total as i64,
        );
        gauge("memory_free_bytes", "The part of that which is not promised", memory.free() as i64);
        if let Some(Totals { jobs, queued_tasks, longest_wait_ms }) = totals {
            let count = |wanted| {
                jobs.iter().find(|(status, _)| *status == wanted).map_or(0, |found| found.1)
            };
            gauge("queue_depth", "Jobs that wait for a worker", count(Status::Queued));
            gauge("queued_runs", "Runs that wait for a worker", queued_tasks);
            gauge(
                "queue_oldest_seconds",
                "The age of the first job in the queue",
                longest_wait_ms / 1000,
            );
            let by_status = Family::<Labels, Gauge>::default();
            for &status in Status::VARIANTS {
                by_status.get_or_create(&vec![("status", status.to_string())]).set(count(status));
            }
            registry.register("jobs", "Stored jobs by state", by_status);
        }
        registry.register(
            "job_wait_seconds",
            "From a job's submission to its first claim",
            self.waiting.clone(),
        );
        registry.register(
            "job_solve_seconds",
            "The solving time of each run",
            self.solving.clone(),
        );
        registry.register(
            "http_request_duration_seconds",
            "Until an answer begins",
            self.requests.clone(),
        );
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &registry)
            .expect("a string takes any text");
        text
    }
}
