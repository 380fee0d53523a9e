//! What a job asks to have done to V before the fit.

use serde::{Deserialize, Serialize};

use crate::choice::choice;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Preparation {
    pub top_features: TopFeatures,
    pub scale: Scale,
    pub units: Units,
}

impl Preparation {
    pub fn is_none(self) -> bool {
        (self.top_features, self.scale) == (TopFeatures::All, Scale::None)
    }

    /// Whether the scaling is applied as weights in the loss, with the cells left as they are.
    pub fn weighs(self) -> bool {
        self.units == Units::Uploaded && self.scale != Scale::None
    }
}

/// How many features to keep.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TopFeatures {
    All,
    #[serde(untagged)]
    Count(usize),
}

impl TopFeatures {
    /// How many features are kept of a matrix that has `features` of them.
    pub fn kept(self, features: usize) -> usize {
        if let Self::Count(count) = self { count.min(features) } else { features }
    }
}

choice! {
    /// How the cells are scaled before the fit.
    #[non_exhaustive]
    pub enum Scale {
        /// The cells stay as they are.
        None,
        /// Rare features weigh more, and each sample has length 1. It suits word counts.
        Tfidf,
        /// Each feature is divided by its standard deviation.
        UnitVariance,
        /// Each sample sums to 1.
        UnitTotal,
        /// No sample sums to more than the median total.
        CappedTotal,
        /// Each cell v becomes ln(1 + 10000·v/total), where the total is its sample's.
        LogNormalized,
    }
}

choice! {
    /// The units of W, H and the errors.
    pub enum Units { Prepared, Uploaded }
}
