//! The result type of the commands.

pub(super) type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;
