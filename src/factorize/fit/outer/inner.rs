//! How an outer fit makes the fits inside it.

use crate::factorize::fit::checkpoint::Checkpoint;
use crate::factorize::fit::watcher::Watcher;
use crate::factorize::objective::{Given, Observations};
use crate::factorize::report::{Fit, FitError};
use crate::factorize::spec::FitPlan;

/// It is always `factorize`. Passing that in keeps the files of this folder from importing each other.
pub type InnerFit =
    fn(&Observations, &Given, &FitPlan, Option<Checkpoint>, &dyn Watcher) -> Result<Fit, FitError>;
