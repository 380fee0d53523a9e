//! What a job is: the request, its validation and its states. Every client goes through here.

mod components;
mod error;
mod fields;
mod inputs;
mod job;
mod params;
mod service;
mod validate;

pub use components::Component;
pub use error::{Code, Error};
pub use fields::Fields;
pub use inputs::{Role, Submission, Upload};
pub use job::{Job, JobError, Progress};
pub use params::{InputIds, Missing, Params};
pub use service::Service;
