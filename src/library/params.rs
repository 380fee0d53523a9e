//! A typed builder for the parameters of a fit.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::error::Error;
use super::input::Input;
use super::model::Model;
use crate::factorize::Role;
use crate::factorize::{Combine, Init, Loss, Normalize, Preset, Rank, Scale};
use crate::jobs::{Fields, LocalJob};

/// The entry point: `Nmf::params(rank).fit(&matrix)`.
#[derive(Clone, Copy, Debug)]
pub struct Nmf;

impl Nmf {
    /// The default parameters, with this many components or with [`Rank::Auto`].
    pub fn params(rank: impl Into<Rank>) -> NmfParams {
        NmfParams::default().rank(rank)
    }
}

/// The parameters of a fit. Each method sets the HTTP API's parameter of the same name. The
/// defaults are the API's too, except that the samples are rows. Nothing is checked until
/// [`Self::fit`].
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

    /// Fits each of these ranks, and returns the one that the error on held-out cells suggests.
    pub fn ranks(mut self, ranks: RangeInclusive<usize>) -> Self {
        self.values.remove("rank");
        self.with("ranks", format!("{}..{}", ranks.start(), ranks.end()))
    }

    /// Ends the fit, or all runs together, after this long.
    pub fn max_time(self, time: Duration) -> Self {
        self.with("max_seconds", time.as_secs_f64())
    }

    values! {
        /// Sets defaults for the other parameters that suit one field of application.
        preset: Preset,
        /// What is minimised.
        loss: Loss,
        /// Minimises the β-divergence with this β, in place of a named loss.
        beta: f64,
        /// Whether outliers are discounted.
        robust: bool,
        /// An L1 penalty, which makes W sparse. Its effect does not depend on the size or the units
        /// of V. Try 0.01.
        l1_w: f64,
        /// An L1 penalty, which makes H sparse.
        l1_h: f64,
        /// An L2 penalty, which shrinks W and spreads it over similar components.
        l2_w: f64,
        /// An L2 penalty, which shrinks H and spreads it over similar components.
        l2_h: f64,
        /// How the factors are initialised.
        init: Init,
        /// Seeds the starts, the held-out cells and the resamples.
        seed: u64,
        /// A fit ends when ten iterations lower the error by less than this share of it.
        tol: f64,
        /// A fit ends after this many iterations at the latest.
        max_iterations: u64,
        /// A fit ends once its relative error is at most this.
        target_error: f64,
        /// How each component's scale is split between W and H.
        normalize: Normalize,
        /// Keeps only this many features, the most variable ones.
        top_features: usize,
        /// How the matrix is scaled before it is fitted.
        scale: Scale,
        /// The highest rank that [`Rank::Auto`] may try.
        max_rank: usize,
        /// How many starts to run at each rank.
        restarts: usize,
        /// Whether the result is the best of the starts, or their consensus.
        combine: Combine,
        /// Whether each start sees its own resample of the samples.
        resample: bool,
        /// How many bootstrap fits to make, for [`Model::quantile`].
        bootstrap: usize,
    }

    factors! {
        /// A start for W.
        w0: W0,
        /// A start for H.
        h0: H0,
        /// A W to hold fixed. If the rank is higher than its number of columns, it fixes only the
        /// first ones. The samples are then the columns of V.
        fixed_w: FixedW,
        /// An H to hold fixed. If the rank is higher than its number of rows, it fixes only the
        /// first ones.
        fixed_h: FixedH,
        /// A mask for W: where it is 0, so is W.
        allowed_w: AllowedW,
        /// A mask for H: where it is 0, so is H.
        allowed_h: AllowedH,
    }

    /// Factorizes `v`, using all cores. If there are several runs, as many go on at once as there
    /// are cores, and the factors of all of them are held in memory until the end.
    pub fn fit(&self, v: impl Into<Input>) -> Result<Model, Error> {
        let Self { mut values, factors } = self.clone();
        if !factors.contains_key(&Role::FixedW) {
            values.entry("samples".into()).or_insert("rows".into());
        }
        let inputs = factors.into_iter().fold(v.into(), |v, (role, factor)| v.with(role, factor));
        let (matrices, mut fields) = (inputs.into_matrices()?, Fields::default());
        for (name, value) in values {
            fields.add(&name, value.into()).map_err(Error::refused)?;
        }
        let shape = matrices[&Role::Matrix].matrix.shape();
        Model::fit(LocalJob::new(matrices, fields).map_err(Error::refused)?, shape)
    }
}
