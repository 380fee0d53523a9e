//! How an outer fit makes the fits inside it.

use crate::factorize::fit::checkpoint::Checkpoint;
use crate::factorize::fit::watcher::Watcher;
use crate::factorize::objective::{Given, Observations};
use crate::factorize::report::{Fit, FitError};
use crate::factorize::spec::FitPlan;

/// The function that an outer fit calls for each fit inside it. It is always `factorize`, which is
/// passed in so that the files of this folder do not import each other in a circle.
pub type InnerFit =
    fn(&Observations, &Given, &FitPlan, Option<Checkpoint>, &dyn Watcher) -> Result<Fit, FitError>;
