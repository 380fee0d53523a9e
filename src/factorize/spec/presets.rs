//! Named sets of defaults. No other file knows what a preset stands for.

use crate::choice::choice;

choice! {
    /// The kind of data, which sets the defaults of the other parameters.
    #[non_exhaustive]
    pub enum Preset {
        /// The usual defaults.
        None,
        /// Topics in word counts.
        Topics,
        /// Programs in single-cell gene counts.
        GenePrograms,
        /// Mutational signatures.
        Signatures,
        /// Sources of pollution.
        Sources,
        /// Pure spectra in mixed pixels.
        Unmixing,
        /// Ratings, most of which are not given.
        Ratings,
    }
}

/// Parameters written as in a URL's query. `{parts}` and `{usages}` stand for `w` or `h`. `{block}`
/// stands for the cube root of the number of samples (Hall, Horowitz and Jing 1995).
pub struct PresetDefaults {
    /// These say what the data are. A request that conflicts with them is refused.
    pub required: &'static str,
    /// These say how best to fit such data. Each is dropped if it conflicts with the request.
    pub optional: &'static str,
}

impl Preset {
    /// The defaults for finding parts, or for `projecting` samples on parts that are given.
    pub(crate) fn defaults(self, projecting: bool) -> PresetDefaults {
        let (required, optional) = match (self, projecting) {
            (Self::None, _) => ("", ""),
            (Self::Topics, false) => ("scale=tfidf", "restarts=10&normalize={parts}_l1"),
            (Self::Topics, true) => ("scale=tfidf", ""),
            (Self::GenePrograms, false) => {
                ("top_features=2000&scale=unit_variance", "restarts=20&normalize={parts}_l1")
            }
            (Self::GenePrograms, true) => ("scale=unit_variance", ""),
            (Self::Signatures, false) => (
                "loss=kl&scale=capped_total&units=uploaded",
                "restarts=16&combine=consensus&resample=true&l1_{usages}=0.003&normalize={parts}_l1",
            ),
            (Self::Signatures, true) => ("loss=negative_binomial", "select=true"),
            (Self::Sources, false) => (
                "samples=rows&robust=true&scale=unit_variance&units=uploaded",
                "restarts=20&bootstrap=100&block={block}&normalize={usages}_mean",
            ),
            (Self::Sources, true) => {
                ("samples=rows&robust=true&scale=unit_variance&units=uploaded", "bootstrap=100")
            }
            (Self::Unmixing, false) => {
                ("loss=kl", "l1_{usages}=auto&l1_slack=0.3&normalize={usages}_fractions")
            }
            (Self::Unmixing, true) => ("loss=kl", ""),
            (Self::Ratings, _) => ("zeros=missing", ""),
        };
        PresetDefaults { required, optional }
    }
}
