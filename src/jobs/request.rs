//! Parses a submission's fields into a `Request`, with its preset's defaults, and makes a [`Plan`]
//! of that.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};

use super::checks::validate::validate;
use super::error::Error;
use super::fields::Fields;
use super::limits::Limits;
use super::params::Params;
use super::plan::Plan;
use super::preparing::EarlierPreparation;
use super::preset_defaults::{self, OptionalDefaults};
use super::submission::{Inputs, Submission};
use crate::factorize::{Preset, Request, Role};
use crate::parameters::Declared;
use crate::store::Store;

pub(super) struct ParsedRequest {
    /// The parsed parameters, including the required defaults of the preset.
    pub request: Request,
    /// The fields that were given and that differ from their defaults.
    pub non_default: Map<String, Value>,
    /// All the fields that were given.
    pub given: Fields,
    /// The fields that `request` was read from.
    fields: Fields,
    optional: OptionalDefaults,
}

impl ParsedRequest {
    /// Takes the parameters out of a submission. Also returns the references to the stored matrices
    /// that it names, and to any statistics that it inherits from the job that it projects on.
    pub async fn of(
        submission: &mut Submission,
        store: &Store,
    ) -> Result<(Self, BTreeMap<Role, String>), Error> {
        let mut references = submission.references()?;
        let earlier = EarlierPreparation::find(store, &references, &mut submission.fields).await?;
        let roles = Vec::from_iter(references.keys().chain(submission.uploads.keys()).copied());
        let parsed = Self::take(&mut submission.fields, &roles)?;
        if let Some(id) =
            earlier.and_then(|earlier| earlier.statistics_for(parsed.request.preparation()))
        {
            references.entry(Role::Statistics).or_insert(id);
        }
        Ok((parsed, references))
    }

    /// Takes the parameters out of `fields`, for a request whose matrices have these `roles`.
    pub fn take(fields: &mut Fields, roles: &[Role]) -> Result<Self, Error> {
        let given = fields.clone();
        let preset = given.clone().choice("preset")?.unwrap_or(Preset::None);
        let optional = preset_defaults::apply(preset, fields, roles);
        let defaulted = fields.clone();
        let request = Request::read(fields)?;
        // Under a preset every given field matters, since even the usual default may override one
        // of the preset's.
        let matters = |name: &str| {
            preset != Preset::None
                || Request::read(&mut given.without(name)).ok().as_ref() != Some(&request)
        };
        let non_default =
            given.typed().filter(|(name, _)| !fields.has(name) && matters(name)).collect();
        Ok(Self { request, non_default, given, fields: defaulted, optional })
    }

    /// Returns the plan with as many of the preset's optional defaults as the rules allow.
    pub fn validate(self, inputs: &Inputs, limits: &Limits) -> Result<Plan, Error> {
        let Self { request, fields, optional, .. } = self;
        let (usages, v) = (request.usages(), &inputs[&Role::Matrix]);
        let accepted = |mut candidate: Fields| {
            let extended =
                Request { samples: request.samples, ..Request::read(&mut candidate).ok()? };
            validate(extended, inputs, limits).ok()
        };
        let plan =
            optional.candidates(&fields, usages, usages.of((v.rows, v.cols))).find_map(accepted);
        plan.map_or_else(|| validate(request, inputs, limits), Ok)
    }
}

/// The JSON for a job's row: all its parameters and, under `request`, the shortest request that
/// gives them.
pub(super) fn stored(params: &Params, non_default: Map<String, Value>) -> Value {
    let (mut stored, mut request) = (json!(params), json!(params.inputs));
    non_default.into_iter().for_each(|(name, value)| request[name] = value);
    stored["request"] = request;
    stored
}
