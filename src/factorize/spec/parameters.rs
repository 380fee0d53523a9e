//! Every parameter of a job, other than its matrices and the options for reading them.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::catalog::Solver;
use super::choices::{
    Combine, Device, Init, Missing, ModelKind, Negatives, Normalize, Precision, Rank, Samples,
    Shrink, StopRule, SumToOne, Zeros,
};
use super::penalties::{L1, Penalties, PenaltyForm};
use super::preparation::{Preparation, Scale, TopFeatures, Units};
use super::presets::Preset;
use super::solver_options::SolverOptions;
use crate::factorize::loss::{Dispersion, Loss, LossFunction, LossParameters};
use crate::kernels::Side;
use crate::matrix::MAX_DIMENSION;
use crate::parameters::{Flag, Number, Object, OneOf, OrWord, Parsed, Whole, parameters};

parameters! {
    /// What a request asks for, with the defaults filled in. Each value is within its own bounds, but
    /// the values have not been checked against each other or against the matrices.
    #[derive(Clone, Debug, PartialEq, Serialize)]
    pub struct Request

    stored as
    /// The values of a job's parameters as they are stored, and shown in its `params`. A parameter
    /// that did not exist when the job was stored gets its value from [`Self::default`].
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(default)]
    pub struct StoredValues

    {
        /// The kind of data, which sets the defaults of the other parameters: `topics` for word
        /// counts, `gene_programs` for single-cell counts, `signatures` for mutation counts,
        /// `sources` for pollutant concentrations, `unmixing` for spectra, and `ratings`. With a
        /// preset, `rank` defaults to `auto`.
        preset: Preset = Preset::None, OneOf::<Preset>::VALUES;

        /// Keeps only this many features: those that vary most for their mean.
        top_features: TopFeatures = TopFeatures::All,
            OrWord::new(Whole::at_least(1), TopFeatures::Count, ("all", TopFeatures::All));
        /// Scales the cells before the fit. `tfidf` weighs rare features more and gives each sample
        /// length 1. `unit_variance` divides each feature by its standard deviation. `unit_total`
        /// makes each sample sum to 1, and `capped_total` to at most the median total.
        /// `log_normalized` is ln(1 + 10000·v/total).
        scale: Scale = Scale::None, OneOf::<Scale>::VALUES;
        /// With `uploaded`, the cells stay as they are and `scale` only sets how much each counts.
        /// The same parts are found, but W, H and the errors are in the matrix's own units.
        units: Units = Units::Prepared, OneOf::<Units>::VALUES;

        /// The number of components, at most min(rows, cols), or `auto` to search for it. It is
        /// required unless a preset, a given factor or `ranks` implies it.
        rank: Option<Rank> = None, OrWord::new(Whole::at_least(1), Rank::Given, ("auto", Rank::Auto));
        /// The lowest rank that rank=auto tries. The default is 1, or the number of fixed parts.
        min_rank: Option<usize> = None, Whole::<usize>::within(1..=u16::MAX.into());
        /// The highest rank that rank=auto tries. The default is 100 more than the number of fixed
        /// parts, as far as the matrix and the memory allow.
        max_rank: Option<usize> = None, Whole::<usize>::at_least(1);
        /// The ranks to compare, in place of `rank`. A range includes both of its ends.
        ranks: Option<Vec<usize>> = None, RANKS;
        /// What is served of several starts: the `best` one, or the `consensus` of their parts.
        combine: Combine = Combine::Best, OneOf::<Combine>::VALUES;
        /// How many starts to run at each rank. The default is 1, or 10 for a consensus.
        restarts: usize = if combine == Combine::Consensus { 10 } else { 1 }, Whole::<usize>::at_least(1);
        /// Fits each start to its own resample of the samples.
        resample: bool = false, Flag;
        /// How many further fits to make on resamples, for the `?quantile=` of W and H. Try 100.
        bootstrap: usize = 0, Whole::<usize>::at_least(0);
        /// How many neighbouring samples are resampled together, as a time series needs.
        block: usize = 1, Whole::<usize>::within(1..=MAX_DIMENSION as u64);
        /// Which axis of V holds the samples; the other holds the features. `auto` takes the axis
        /// that a fixed factor leaves free. Without one, it takes `rows` for AnnData, long tables,
        /// UCI and svmlight files, and otherwise `columns`.
        samples: Samples = Samples::Auto, OneOf::<Samples>::VALUES;

        /// `nmf` is V ≈ W·H with all three nonnegative. `symmetric` is V ≈ W·Wᵀ. Under `semi`, V and
        /// W may have any sign.
        model: ModelKind = ModelKind::Nmf, OneOf::<ModelKind>::VALUES;
        /// The β of a β-divergence. It implies loss=beta. At 2, 1 and 0 the job gets the loss that
        /// has a name of its own there.
        beta: Option<f64> = None, Number::within(-10.0..=10.0);
        /// What the fit minimises.
        loss: Loss = if beta.is_some() { Loss::Beta } else { Loss::default() },
            OneOf::explained_by(|loss: Loss| loss.properties().help);
        /// The α of loss=negative_binomial, under which a count of mean μ has the variance μ + α·μ².
        /// Its "size" is 1/α. The default, `auto`, estimates it.
        dispersion: Option<Dispersion> = None,
            OrWord::new(Number::within(Dispersion::RANGE), Dispersion::Given, ("auto", Dispersion::Auto));
        /// Gives less weight to cells that lie over four times their noise from the fit. The noise
        /// is `uncertainty`, or else is estimated.
        robust: bool = false, Flag;
        /// Gives each sample only those of the fixed parts that it needs.
        select: bool = false, Flag;
        /// The smoothing of nonsmooth NMF: V ≈ W·S·H with S = (1−θ)·I + θ/rank.
        theta: f64 = 0.0, Number::within(0.0..=1.0);

        /// `invariant` penalties depend on neither the units of V nor the scale of a component.
        /// `plain` ones are scikit-learn's, and may go up to 1e150: for V of m×n, they are
        /// n·(l1_w·‖W‖₁ + ½·l2_w·‖W‖²) + m·(l1_h·‖H‖₁ + ½·l2_h·‖H‖²).
        penalty_form: PenaltyForm = PenaltyForm::Invariant, OneOf::<PenaltyForm>::VALUES;
        /// Makes W sparse. Try 0.01, and expect empty components near 1. `auto` takes the strongest
        /// penalty that leaves the fit about as good.
        l1_w: L1 = L1::NONE, l1_strength(penalty_form);
        /// Makes H sparse, as `l1_w` does W.
        l1_h: L1 = L1::NONE, l1_strength(penalty_form);
        /// The share by which an `auto` L1 penalty may raise the error. The default is 0.1.
        l1_slack: Option<f64> = None, Number::within(0.0..=10.0);
        /// Shrinks W, and spreads it over similar components.
        l2_w: f64 = 0.0, strength(penalty_form);
        /// Shrinks H, as `l2_w` does W.
        l2_h: f64 = 0.0, strength(penalty_form);
        /// Guards against overfitting where cells are missing or have no weight. `auto` draws rows
        /// and columns with few cells towards the typical one, as far as the noise warrants.
        shrink: Shrink = Shrink::Auto, OneOf::<Shrink>::VALUES;
        /// Rescales each component after the fit, without changing the product. `_l1` and `_l2` give
        /// its column of W or its row of H that norm of 1, and `_mean` a mean of 1. `_fractions`
        /// makes each row of W, or each column of H, sum as nearly to 1 as rescaling allows.
        normalize: Normalize = Normalize::None, OneOf::<Normalize>::VALUES;
        /// Constrains every column of W, or of H, to sum to 1 during the fit.
        sum_to_one: SumToOne = SumToOne::None, OneOf::<SumToOne>::VALUES;

        /// What blank and NA cells mean. `ignore` leaves them out of the loss, and `zero` reads them
        /// as 0.
        missing: Missing = Missing::Ignore, OneOf::<Missing>::VALUES;
        /// With `missing`, zeros and unlisted cells are left out of the loss, as ratings need. A
        /// sparse matrix stays sparse.
        zeros: Zeros = Zeros::Count, OneOf::<Zeros>::VALUES;
        /// With `keep`, negative entries of V are taken for noise, and W and H stay nonnegative.
        /// `auto` keeps them if there is an `uncertainty` or model=semi, and otherwise refuses them.
        negatives: Negatives = Negatives::Auto, OneOf::<Negatives>::VALUES;

        /// The method. `GET /solvers` describes each, and a job's `params` show what `auto` chose.
        solver: Solver = Solver::Auto, OneOf::<Solver>::VALUES;
        /// The solver's own constants. `GET /solvers` says which each solver has.
        solver_options: SolverOptions = SolverOptions::default(), Object::<SolverOptions>::MEMBERS;
        /// The start, unless `w0` or `h0` gives one. `nndsvd` comes from a randomized SVD. `nndsvda`
        /// fills its zeros with the mean, and `nndsvdar` with small random values. `sketch` improves
        /// it by fitting that SVD, which costs far less than fitting V.
        init: Init = Init::Auto, OneOf::<Init>::VALUES;
        /// Seeds the starts, the held-out cells and the resamples.
        seed: u64 = 0, Whole::<u64>::at_least(0);
        /// The rule that ends a fit. `progress`: ten iterations have lowered the error by less than
        /// `tol` of itself. `projected_gradient`: that gradient's norm is below `tol` of its first
        /// value. `approximate_gradient`: the same, with W's gradient taken before H is updated, as
        /// in equation (4.1) of Han et al. It ends much sooner.
        stop: StopRule = StopRule::Progress, OneOf::<StopRule>::VALUES;
        /// The tolerance of `stop`; 0 switches the rule off. The default is 1e-4 for `progress`, and
        /// 1e-7 for the other rules.
        tol: f64 = stop.default_tol(), Number::within(0.0..=1.0);
        /// Stops after this many iterations.
        max_iterations: u64 = 10_000, Whole::<u64>::at_least(0);
        /// Stops after this much solving time.
        max_seconds: Option<f64> = None, Number::above_zero();
        /// Stops once the relative error is at most this.
        target_error: Option<f64> = None, Number::at_least(0.0);
        /// The arithmetic of the iterations. `auto` uses `f32` for as long as that cannot limit the
        /// answer.
        precision: Precision = Precision::Auto, OneOf::<Precision>::VALUES;
        /// Leaves V on the disk, and reads it block by block at each iteration. A job that does not
        /// fit in memory does so without being asked.
        stream: bool = false, Flag;
        /// Where the fit runs. `auto` takes a GPU if there is one that supports the job and is
        /// faster. `gpu` is refused, with the reason, where it cannot be had.
        device: Device = Device::Auto, OneOf::<Device>::VALUES;
    }
}

impl Default for StoredValues {
    /// Each default must describe what jobs did before that parameter existed.
    fn default() -> Self {
        Request { shrink: Shrink::None, ..Request::default() }.into()
    }
}

fn strength(form: PenaltyForm) -> Number {
    Number::within(0.0..=PenaltyForm::Plain.strongest()).here_at_most(form.strongest())
}

fn l1_strength(form: PenaltyForm) -> OrWord<Number, L1> {
    OrWord::new(strength(form), L1::Given, ("auto", L1::Auto))
}

const RANKS: Parsed<Vec<usize>> = Parsed {
    parse: parse_ranks,
    expected: "a range such as 2..8, or a list such as 2,4,8",
    schema: || {
        let list = json!({"type": "array", "items": {"type": "integer", "minimum": 1}});
        json!({"oneOf": [{"type": "string"}, list]})
    },
};

/// Takes ranks and ranges with commas between them, as text or as a JSON array, and sorts them.
fn parse_ranks(text: &str) -> Option<Vec<usize>> {
    let mut ranks = BTreeSet::new();
    let list =
        text.trim().strip_prefix('[').and_then(|list| list.strip_suffix(']')).unwrap_or(text);
    for item in list.split(',').take(usize::from(u16::MAX)) {
        let (low, high) = item.split_once("..").unwrap_or((item, item));
        let [low, high] = [low, high].map(|end| end.trim().parse::<u16>().ok().map(usize::from));
        let range = low?..=high?;
        if *range.start() == 0 || range.is_empty() || ranks.len() >= 10_000 {
            return None;
        }
        ranks.extend(range);
    }
    Some(ranks.into_iter().collect())
}

impl Request {
    pub fn preparation(&self) -> Preparation {
        Preparation { top_features: self.top_features, scale: self.scale, units: self.units }
    }

    pub fn loss_function(&self) -> LossFunction {
        self.loss.with(LossParameters { dispersion: self.dispersion, beta: self.beta })
    }

    pub fn penalties(&self) -> Penalties {
        let Self { penalty_form: form, l1_w, l1_h, l2_w, l2_h, l1_slack, .. } = *self;
        let l1_slack = l1_slack.unwrap_or(Penalties::NONE.l1_slack);
        Penalties { form, l1_w, l1_h, l2_w, l2_h, l1_slack }
    }

    /// The factor that holds the usages: the one that has a line for each sample.
    pub fn usages(&self) -> Side {
        if self.samples == Samples::Rows { Side::W } else { Side::H }
    }

    pub fn searches_for_rank(&self) -> bool {
        self.rank == Some(Rank::Auto)
    }

    /// Whether the job searches for the rank, or compares a list of ranks.
    pub fn chooses_rank(&self) -> bool {
        self.ranks.is_some() || self.searches_for_rank()
    }

    /// Whether the job chooses among starts of its own.
    pub fn is_restarted(&self) -> bool {
        self.restarts > 1 || self.chooses_rank()
    }

    pub fn given_rank(&self) -> Option<usize> {
        if let Some(Rank::Given(rank)) = self.rank { Some(rank) } else { None }
    }

    /// The values of `rank` or of `ranks`, in rising order.
    pub fn given_ranks(&self) -> Vec<usize> {
        self.given_rank().map(|rank| vec![rank]).or(self.ranks.clone()).unwrap_or_default()
    }

    /// The highest rank that the job may fit. `None` until the request or its matrices have set
    /// one.
    pub fn highest_rank(&self) -> Option<usize> {
        self.given_ranks().pop().or(self.max_rank.filter(|_| self.searches_for_rank()))
    }
}
