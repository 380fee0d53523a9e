//! What only SQLite needs: a single writer that commits changes in groups.

mod connection;
mod writer;

#[cfg(test)]
pub use connection::GROUP_BYTES;
pub use connection::{BUSY_TIMEOUT, Flush, LOG_BYTES, Results};
pub use writer::{WriteTransaction, Writer};
