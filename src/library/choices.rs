//! The values of the parameters that are words. The service's own types stay private, so that they
//! can change.

use std::fmt::{self, Display};

macro_rules! choices {
    ($($(#[$about:meta])* $name:ident { $($(#[$what:meta])* $value:ident = $word:literal,)* })*) => {$(
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $name { $($(#[$what])* $value,)* }

        impl Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str(match self { $(Self::$value => $word,)* })
            }
        }
    )*
        #[cfg(test)]
        const WORDS: &[(&str, &[&str])] = &[$((stringify!($name), &[$($word),*])),*];
    };
}

choices! {
    /// What is minimised.
    Loss {
        /// Half the sum of the squared residuals.
        Frobenius = "frobenius",
        /// The generalised Kullback-Leibler divergence, for Poisson counts.
        Kl = "kl",
        /// For counts that vary more than that.
        NegativeBinomial = "negative_binomial",
        /// For power spectra.
        ItakuraSaito = "itakura_saito",
        /// Any other β-divergence. [`NmfParams::beta`](super::NmfParams::beta) implies it.
        Beta = "beta",
    }

    /// Where a fit starts.
    Init {
        /// Whichever suits the data and the solver.
        Auto = "auto",
        /// From the singular vectors.
        Nndsvd = "nndsvd",
        /// The same, with the mean in place of zeros.
        Nndsvda = "nndsvda",
        /// The same, with small random values in place of zeros.
        Nndsvdar = "nndsvdar",
        /// At random.
        Random = "random",
        /// From a fit of the singular vectors.
        Sketch = "sketch",
    }

    /// What is made of several starts.
    Combine {
        /// The one with the least loss.
        Best = "best",
        /// The parts that they agree on.
        Consensus = "consensus",
    }

    /// How the matrix is scaled before it is fitted.
    Scale {
        /// Not at all.
        None = "none",
        /// For word counts.
        Tfidf = "tfidf",
        /// Each feature over its standard deviation.
        UnitVariance = "unit_variance",
        /// Each sample over its total.
        UnitTotal = "unit_total",
        /// No sample's total is above the median one.
        CappedTotal = "capped_total",
        /// The logarithm of counts at a common depth.
        LogNormalized = "log_normalized",
    }

    /// How each component's scale is split between W and H. The product does not change.
    Normalize {
        /// Equal root mean squares.
        None = "none",
        /// Each column of W sums to 1.
        WL1 = "w_l1",
        /// Each column of W has length 1.
        WL2 = "w_l2",
        /// Each row of H sums to 1.
        HL1 = "h_l1",
        /// Each row of H has length 1.
        HL2 = "h_l2",
        /// Each column of W has a mean of 1.
        WMean = "w_mean",
        /// Each row of H has a mean of 1.
        HMean = "h_mean",
        /// Each row of W sums as nearly to 1 as rescaling allows.
        WFractions = "w_fractions",
        /// Each column of H does.
        HFractions = "h_fractions",
    }

    /// A field's defaults for the other parameters.
    Preset {
        /// The usual defaults.
        None = "none",
        /// Topics in word counts.
        Topics = "topics",
        /// Programs in gene counts.
        GenePrograms = "gene_programs",
        /// Mutational signatures.
        Signatures = "signatures",
        /// Pollution sources.
        Sources = "sources",
        /// Pure spectra.
        Unmixing = "unmixing",
        /// Ratings, of which most are not given.
        Ratings = "ratings",
    }
}

/// The number of components.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Rank {
    /// So many.
    Given(usize),
    /// As many as predict held-out cells best.
    Auto,
}

impl From<usize> for Rank {
    fn from(rank: usize) -> Self {
        Self::Given(rank)
    }
}

impl Display for Rank {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Given(rank) => rank.fmt(f),
            Self::Auto => f.write_str("auto"),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    #[test]
    fn each_has_the_words_of_the_api() {
        let spec = crate::api::specification();
        for (name, own) in super::WORDS {
            let words = spec["components"]["schemas"][name]["enum"].as_array().unwrap();
            let words = BTreeSet::from_iter(words.iter().flat_map(|word| word.as_str()));
            assert_eq!(words, own.iter().copied().collect(), "{name}");
        }
    }
}
