//! How much one request may ask for.

use clap::Args;

use crate::store::Quota;

#[derive(Args, Clone, Copy)]
#[command(next_help_heading = "Limits")]
pub struct Limits {
    /// The largest request body.
    #[arg(long, env = "NMF_MAX_UPLOAD_BYTES", default_value_t = 4 << 30)]
    pub max_upload_bytes: u64,

    /// The most that a compressed file may expand to.
    #[arg(long, env = "NMF_MAX_EXPANDED_BYTES", default_value_t = 8 << 30)]
    pub max_expanded_bytes: u64,

    /// How deep JSON may nest. No valid request goes beyond 4.
    #[arg(long, env = "NMF_MAX_JSON_DEPTH", default_value_t = 32, value_parser = clap::value_parser!(u8).range(4..128))]
    pub max_json_depth: u8,

    /// The most memory that a job may need. [default: what this process has for jobs]
    #[arg(long, env = "NMF_MAX_JOB_BYTES")]
    pub max_job_bytes: Option<u64>,

    /// The highest rank.
    #[arg(long, env = "NMF_MAX_RANK", default_value_t = 5000)]
    pub max_rank: u16,

    /// The most starts in a job: `restarts`, times the number of `ranks`, plus `bootstrap`.
    #[arg(long, env = "NMF_MAX_RESTARTS", default_value_t = 10_000)]
    pub max_restarts: u32,

    /// How many of one owner's jobs may wait for a worker.
    #[arg(long, env = "NMF_MAX_QUEUED", default_value_t = 100_000)]
    pub max_queued: u64,

    /// How much one owner's matrices and results may take. [default: no limit]
    #[arg(long, env = "NMF_MAX_STORED_BYTES")]
    pub max_stored_bytes: Option<u64>,
}

impl Limits {
    pub(super) const NONE: Self = Self {
        max_upload_bytes: u64::MAX,
        max_expanded_bytes: u64::MAX,
        max_json_depth: u8::MAX,
        max_job_bytes: None,
        max_rank: u16::MAX,
        max_restarts: u32::MAX,
        max_queued: u64::MAX,
        max_stored_bytes: None,
    };

    /// An owner's quota: its `own` limits where it has any, and otherwise the service's.
    pub fn quota(&self, own: Quota) -> Quota {
        Quota {
            queued_jobs: own.queued_jobs.or(Some(self.max_queued)),
            stored_bytes: own.stored_bytes.or(self.max_stored_bytes),
        }
    }
}
