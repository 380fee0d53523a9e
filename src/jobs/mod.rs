//! What a job is: the request, its validation and its states. Every client goes through here.

mod admission;
mod allowed_urls;
mod alone;
mod assembly;
mod callback;
mod cell_checks;
mod cost;
mod device;
mod error;
mod fields;
mod frame;
mod job;
mod label_checks;
mod limits;
mod needs;
mod params;
mod prefix;
mod preparing;
mod presets;
mod reader;
mod request;
mod service;
mod source;
mod source_urls;
mod submission;
mod validate;
mod views;

pub use allowed_urls::AllowedUrls;
pub use alone::{Alone, Matrices};
pub use assembly::{Data, Factors, Sources};
pub use callback::{CallbackStatus, StoredCallback};
pub use error::{Code, Error};
pub use fields::Fields;
#[cfg(test)]
pub use frame::Frame;
pub use job::{Job, Progress};
pub use limits::Limits;
pub use params::{Device, InputIds, Missing, Params, Zeros};
pub use prefix::Prefix;
pub use reader::Reader;
pub use service::{REPLICATES, Service};
pub use source::Unread;
pub use source_urls::SourceUrls;
pub use submission::{Inputs, Role, Submission, Upload};
pub use views::{Component, Corner, Diagnostics, Overview, Projection};
