//! Applies a preset's defaults to the fields of a request.

use super::fields::Fields;
use crate::factorize::{Preset, PresetDefaults, Role, other};
use crate::kernels::Side;

/// Adds the required defaults to `fields`, for a request whose matrices have these `roles`. Returns
/// the optional ones, which can be tried only once the matrices have been read.
pub(super) fn apply(preset: Preset, fields: &mut Fields, roles: &[Role]) -> OptionalDefaults {
    let has_rank = fields.has("rank") || fields.has("ranks");
    let has = |is_one: fn(Role) -> bool| roles.iter().copied().any(is_one);
    let PresetDefaults { required, optional } = preset.defaults(!has_rank && has(Role::is_fixed));
    if preset != Preset::None && !has_rank && !has(|role| role.side().is_some()) {
        fields.default_to("rank", "auto");
    }
    // Weights and uncertainties already do what a scale would.
    let is_weighed = has(|role| matches!(role, Role::Weights | Role::Uncertainty));
    // A `beta` implies its loss, which must win over the preset's.
    if fields.has("beta") {
        fields.default_to("loss", "beta");
    }
    for (name, value) in
        pairs(required).filter(|(name, _)| !is_weighed || !["scale", "units"].contains(name))
    {
        fields.default_to(name, value);
    }
    OptionalDefaults(optional)
}

fn pairs(query: &str) -> impl Iterator<Item = (&str, &str)> {
    query.split('&').filter_map(|pair| pair.split_once('='))
}

/// The defaults that a preset applies only if the request remains legal with them, in the form of a
/// query string. `{parts}`, `{usages}` and `{block}` in it are filled in once V is known.
#[derive(Clone, Copy)]
pub(super) struct OptionalDefaults(&'static str);

impl OptionalDefaults {
    /// Yields a copy of `fields` for each nonempty subset of these defaults, the largest subsets
    /// first. `samples` is the number of samples in V.
    pub fn candidates(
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
            let mut candidate = fields.clone();
            for (_, (name, value)) in
                open.iter().enumerate().filter(|(at, _)| subset >> at & 1 == 1)
            {
                candidate.default_to(name, value.as_str());
            }
            candidate
        })
    }
}
