//! What a job asks to have done to V before the fit.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::choice::choice;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Preparation {
    #[serde(default)]
    pub top_features: TopFeatures,
    #[serde(default)]
    pub scale: Scale,
    #[serde(default)]
    pub units: Units,
}

impl Preparation {
    pub fn is_none(self) -> bool {
        (self.top_features, self.scale) == (TopFeatures::ALL, Scale::None)
    }

    /// Whether the scaling is applied as weights in the loss, with the cells left as they are.
    pub fn weighs(self) -> bool {
        self.units == Units::Uploaded && self.scale != Scale::None
    }
}

/// How many features to keep: those that vary most for their mean. Default `all`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum TopFeatures {
    Count(usize),
    All(All),
}

choice! {
    /// Leaves nothing out.
    pub enum All { All }
}

impl TopFeatures {
    pub const ALL: Self = Self::All(All::All);

    /// How many features are kept of a matrix that has `features` of them.
    pub fn kept(self, features: usize) -> usize {
        if let Self::Count(count) = self { count.min(features) } else { features }
    }
}

impl Default for TopFeatures {
    fn default() -> Self {
        Self::ALL
    }
}

choice! {
    /// How the cells are scaled before the fit. `tfidf` weighs rare features up and gives each
    /// sample length 1. `unit_variance` divides each feature by its standard deviation.
    /// `unit_total` makes each sample sum to 1, and `capped_total` to at most the median total.
    /// `log_normalized` is ln(1 + 10000·v/total).
    #[derive(Default)]
    pub enum Scale { #[default] None, Tfidf, UnitVariance, UnitTotal, CappedTotal, LogNormalized }
}

choice! {
    /// What W, H and the errors describe. With `uploaded`, the cells stay as they are, and `scale`
    /// only says how much each counts: the same parts are found, in the matrix's own units.
    #[derive(Default)]
    pub enum Units { #[default] Prepared, Uploaded }
}
