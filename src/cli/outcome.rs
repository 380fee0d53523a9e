//! How a command ends.

pub(super) type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;
