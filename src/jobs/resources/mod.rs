//! What a job's runs need: how much memory, and which back end and device can take them.

mod cost;
mod device;
mod needs;
