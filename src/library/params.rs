//! The parameters of a fit, by their types.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::choices::{Combine, Init, Loss, Normalize, Preset, Rank, Scale};
use super::error::Error;
use super::input::Input;
use super::model::Model;
use crate::jobs::{Fields, LocalJob, Role};

/// What to fit, and how. Each method sets the HTTP API's parameter of its name, whose default holds
/// until then, except that the samples are rows. They are checked together, by [`Self::fit`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct NmfParams {
    values: BTreeMap<String, String>,
    factors: BTreeMap<Role, Input>,
}

macro_rules! values {
    ($($(#[$about:meta])* $name:ident: $kind:ty,)*) => {$(
        $(#[$about])*
        pub fn $name(self, $name: $kind) -> Self {
            self.with(stringify!($name), $name)
        }
    )*};
}

macro_rules! factors {
    ($($(#[$about:meta])* $name:ident: $role:ident,)*) => {$(
        $(#[$about])*
        pub fn $name(mut self, $name: impl Into<Input>) -> Self {
            self.factors.insert(Role::$role, $name.into());
            self
        }
    )*};
}

impl NmfParams {
    /// Sets any parameter that has no method here, such as `solver`, `theta` or `samples`.
    pub fn with(mut self, name: &str, value: impl Display) -> Self {
        self.values.insert(name.to_owned(), value.to_string());
        self
    }

    /// The number of components, or [`Rank::Auto`].
    pub fn rank(mut self, rank: impl Into<Rank>) -> Self {
        self.values.remove("ranks");
        self.with("rank", rank.into())
    }

    /// Compares these ranks, and gives the one that held-out cells suggest.
    pub fn ranks(mut self, ranks: RangeInclusive<usize>) -> Self {
        self.values.remove("rank");
        self.with("ranks", format!("{}..{}", ranks.start(), ranks.end()))
    }

    /// Ends the fit, or all runs together, after this long.
    pub fn max_time(self, time: Duration) -> Self {
        self.with("max_seconds", time.as_secs_f64())
    }

    values! {
        /// A field's defaults for the other parameters.
        preset: Preset,
        /// What is minimised.
        loss: Loss,
        /// In place of a loss, the β of any β-divergence.
        beta: f64,
        /// Whether outliers are discounted.
        robust: bool,
        /// Makes W sparse, whatever the size and the units of V. Try 0.01.
        l1_w: f64,
        /// Makes H sparse.
        l1_h: f64,
        /// Shrinks W, and spreads it over similar components.
        l2_w: f64,
        /// Shrinks H likewise.
        l2_h: f64,
        /// Where a fit starts.
        init: Init,
        /// Seeds the starts, the held-out cells and the resamples.
        seed: u64,
        /// A fit ends when ten iterations lower the error by less than this share of it.
        tol: f64,
        /// Or after so many iterations.
        max_iterations: u64,
        /// Or at this relative error.
        target_error: f64,
        /// How each component's scale is split between W and H.
        normalize: Normalize,
        /// Keeps only so many of the most variable features.
        top_features: usize,
        /// How the matrix is scaled before it is fitted.
        scale: Scale,
        /// The highest rank that [`Rank::Auto`] may try.
        max_rank: usize,
        /// How many starts to run at each rank.
        restarts: usize,
        /// What is made of them.
        combine: Combine,
        /// Whether each start sees its own resample of the samples.
        resample: bool,
        /// How many further fits to make for [`Model::quantile`].
        bootstrap: usize,
    }

    factors! {
        /// A start for W.
        w0: W0,
        /// A start for H.
        h0: H0,
        /// A W to hold fixed, or with a higher rank its first columns. The samples are then columns.
        fixed_w: FixedW,
        /// An H to hold fixed, or with a higher rank its first rows.
        fixed_h: FixedH,
        /// Where this is 0, so is W.
        allowed_w: AllowedW,
        /// Where this is 0, so is H.
        allowed_h: AllowedH,
    }

    /// Factorizes `v` on all cores. Of several runs, one to a core goes on at once, and all their
    /// factors are held in memory until the end.
    pub fn fit(&self, v: impl Into<Input>) -> Result<Model, Error> {
        let mut params = self.clone();
        if !self.factors.contains_key(&Role::FixedW) {
            params.values.entry("samples".into()).or_insert("rows".into());
        }
        let (job, shape) = params.job(v.into())?;
        Model::fit(job, shape)
    }

    /// With the shape of `v`.
    pub(super) fn job(self, v: Input) -> Result<(LocalJob, (usize, usize)), Error> {
        let inputs = self.factors.into_iter().fold(v, |v, (role, factor)| v.with(role, factor));
        let (matrices, mut fields) = (inputs.into_matrices()?, Fields::default());
        for (name, value) in self.values {
            fields.add(&name, value.into()).map_err(Error::refused)?;
        }
        let shape = matrices[&Role::Matrix].matrix.shape();
        Ok((LocalJob::new(matrices, fields).map_err(Error::refused)?, shape))
    }
}
