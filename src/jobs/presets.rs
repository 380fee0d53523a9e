//! Named sets of defaults. Nothing else knows what a preset stands for.

use super::fields::Fields;
use super::submission::Role;
use crate::choice::choice;
use crate::factorize::other;
use crate::kernels::Side;

choice! {
    /// The kind of data, which sets the defaults of the other parameters: `topics` for term counts,
    /// `gene_programs` for single-cell counts, `signatures` for mutation counts, `sources` for
    /// pollutant concentrations, `unmixing` for spectra, and `ratings`. `rank` then defaults to `auto`.
    #[derive(Default)]
    pub enum Preset { #[default] None, Topics, GenePrograms, Signatures, Sources, Unmixing, Ratings }
}

/// Parameters as a query would have them. `{parts}` and `{usages}` stand for `w` or `h`, and `{block}`
/// for the cube root of the number of samples (Hall, Horowitz and Jing 1995).
struct Defaults {
    /// These say what the data are, and a request that conflicts with them is refused.
    firm: &'static str,
    /// These say how to go about it, and give way to whatever they conflict with.
    yielding: &'static str,
}

impl Preset {
    /// For finding parts, or for `projecting` on given ones.
    fn defaults(self, projecting: bool) -> Defaults {
        let (firm, yielding) = match (self, projecting) {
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
        Defaults { firm, yielding }
    }

    /// Gives `fields` the firm defaults, for a request with these matrices.
    pub(super) fn apply(self, fields: &mut Fields, roles: &[Role]) -> Yielding {
        let has_rank = fields.has("rank") || fields.has("ranks");
        let has = |is_one: fn(Role) -> bool| roles.iter().copied().any(is_one);
        let Defaults { firm, yielding } = self.defaults(!has_rank && has(Role::is_fixed));
        if self != Self::None && !has_rank && !has(|role| role.side().is_some()) {
            fields.default_to("rank", "auto");
        }
        // Weights and uncertainties do what a scale would.
        let is_weighed = has(|role| matches!(role, Role::Weights | Role::Uncertainty));
        if fields.has("beta") {
            fields.default_to("loss", "beta");
        }
        for (name, value) in
            pairs(firm).filter(|(name, _)| !is_weighed || !["scale", "units"].contains(name))
        {
            fields.default_to(name, value);
        }
        Yielding(yielding)
    }
}

fn pairs(query: &str) -> impl Iterator<Item = (&str, &str)> {
    query.split('&').filter_map(|pair| pair.split_once('='))
}

/// The defaults that wait for the matrix.
#[derive(Clone, Copy)]
pub(super) struct Yielding(&'static str);

impl Yielding {
    /// `fields` with all of them, and then with ever fewer, down to one. The matrix has so many `samples`.
    pub fn offers(
        self,
        fields: &Fields,
        usages: Side,
        samples: usize,
    ) -> impl Iterator<Item = Fields> {
        let letter = |side: Side| side.of(("w", "h"));
        let query =
            (self.0.replace("{parts}", letter(other(usages))).replace("{usages}", letter(usages)))
                .replace("{block}", &(samples as f64).cbrt().round().to_string());
        let open = Vec::from_iter(
            pairs(&query)
                .filter(|(name, _)| !fields.has(name))
                .map(|(name, value)| (name.to_owned(), value.to_owned())),
        );
        let mut subsets = Vec::from_iter(1..1_u32 << open.len());
        subsets.sort_by_key(|subset| subset.count_zeros());
        subsets.into_iter().map(move |subset| {
            let mut offer = fields.clone();
            for (_, (name, value)) in
                open.iter().enumerate().filter(|(at, _)| subset >> at & 1 == 1)
            {
                offer.default_to(name, value.as_str());
            }
            offer
        })
    }
}
