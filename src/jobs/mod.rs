//! What a job is: the request, its validation and its states. Every client goes through here.

mod admission;
mod allowed_urls;
mod answer;
mod assembly;
mod axes;
mod callback;
mod checks;
mod error;
mod fields;
mod input_ids;
mod job;
mod limits;
mod local;
mod params;
mod plan;
mod prefix;
mod preparing;
mod preset_defaults;
mod reader;
mod request;
mod resources;
mod service;
mod source;
mod source_urls;
mod submission;
mod views;

pub use allowed_urls::AllowedUrls;
pub use answer::{Answer, BUFFER_BYTES};
pub use assembly::{Data, Factors, Sources};
#[cfg(test)]
pub use axes::Axes;
pub use callback::{CallbackStatus, StoredCallback};
pub use error::{Code, Error};
pub use fields::Fields;
pub use input_ids::InputIds;
pub use job::{Job, Progress};
pub use limits::Limits;
pub use local::{LocalJob, Matrices};
pub use plan::Plan;
pub use prefix::Prefix;
pub use reader::Reader;
pub use service::{REPLICATES, Service};
pub use source::PendingSource;
pub use source_urls::SourceUrls;
pub use submission::{Inputs, Submission, Upload};
pub use views::{Component, Corner, Diagnostics, Overview, Projection};
