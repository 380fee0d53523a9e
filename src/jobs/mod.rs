//! What a job is: the request, its validation and its states. Every client goes through here.

mod cells;
mod components;
mod error;
mod fields;
mod glance;
mod inputs;
mod job;
mod limits;
mod params;
mod reader;
mod service;
mod submit;
mod validate;

pub use cells::aligned;
pub use components::Component;
pub use error::{Code, Error};
pub use fields::Fields;
pub use glance::{Corner, Overview};
pub use inputs::{Role, Submission, Upload};
pub use job::{Job, Progress};
pub use limits::Limits;
pub use params::{InputIds, Missing, Params};
pub use reader::Reader;
pub use service::Service;
pub use submit::check_alone;
