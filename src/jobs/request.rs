//! A request's parameters on their way from fields to [`Params`], with their preset's defaults.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};

use super::error::Error;
use super::fields::Fields;
use super::limits::Limits;
use super::params::{Params, Requested};
use super::preparing::Precedent;
use super::presets::{Preset, Yielding};
use super::submission::{Inputs, Role, Submission};
use super::validate::validate;
use crate::store::Store;

pub(super) struct Request {
    /// With the firm defaults of its preset.
    pub requested: Requested,
    /// What was given, and is not a default.
    pub asked: Map<String, Value>,
    /// All that was given.
    pub given: Fields,
    /// What `requested` was taken from.
    fields: Fields,
    yielding: Yielding,
}

impl Request {
    /// With the stored matrices that it names, and any statistics that it inherits.
    pub async fn of(
        submission: &mut Submission,
        store: &Store,
    ) -> Result<(Self, BTreeMap<Role, String>), Error> {
        let mut references = submission.references()?;
        let precedent = Precedent::find(store, &references, &mut submission.fields).await?;
        let roles = Vec::from_iter(references.keys().chain(submission.uploads.keys()).copied());
        let request = Self::take(&mut submission.fields, &roles)?;
        if let Some(id) =
            precedent.and_then(|precedent| precedent.statistics_for(request.requested.preparation))
        {
            references.entry(Role::Statistics).or_insert(id);
        }
        Ok((request, references))
    }

    /// `roles` are those of its matrices.
    pub fn take(fields: &mut Fields, roles: &[Role]) -> Result<Self, Error> {
        let given = fields.clone();
        let preset: Preset = given.clone().choice("preset")?.unwrap_or_default();
        let yielding = preset.apply(fields, roles);
        let defaulted = fields.clone();
        let requested = Requested::take(fields)?;
        // Under a preset, even the usual default may be a choice.
        let matters = |name: &str| {
            preset != Preset::None
                || Requested::take(&mut given.without(name)).ok().as_ref() != Some(&requested)
        };
        let asked = given.typed().filter(|(name, _)| !fields.has(name) && matters(name)).collect();
        Ok(Self { requested, asked, given, fields: defaulted, yielding })
    }

    /// With as many of the yielding defaults as work.
    pub fn validate(self, inputs: &Inputs, limits: &Limits) -> Result<Params, Error> {
        let Self { requested, fields, yielding, .. } = self;
        let (plan, v) = (&requested.plan, &inputs[&Role::Matrix]);
        let accepted = |mut offer: Fields| {
            let mut offered = Requested::take(&mut offer).ok()?;
            offered.plan.samples = plan.samples;
            validate(offered, inputs, limits).ok()
        };
        let offered = yielding
            .offers(&fields, plan.usages(), plan.usages().of((v.rows, v.cols)))
            .find_map(accepted);
        offered.map_or_else(|| validate(requested, inputs, limits), Ok)
    }
}

/// The parameters as they are stored: beside them, the shortest request for them.
pub(super) fn stored(params: &Params, asked: Map<String, Value>) -> Value {
    let (mut stored, mut request) = (json!(params), json!(params.inputs));
    asked.into_iter().for_each(|(name, value)| request[name] = value);
    stored["request"] = request;
    stored
}
