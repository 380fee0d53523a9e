//! What every handler can reach.

use std::sync::Arc;
use std::time::Duration;

use super::access::Access;
use crate::jobs::Service;
use crate::metrics::Metrics;

#[derive(Clone)]
pub struct Api {
    pub service: Service,
    pub access: Arc<Access>,
    pub metrics: Metrics,
    /// How long a connection may stay silent.
    pub stall: Duration,
}
