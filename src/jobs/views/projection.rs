//! A job's model in a form that needs the job no longer.

use serde::Serialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use crate::factorize::other;
use crate::formats::{self, OutputFormat};
use crate::jobs::error::{Code, Error};
use crate::jobs::fields::Fields;
use crate::jobs::params::Requested;
use crate::jobs::service::Service;
use crate::jobs::submission::Role;
use crate::store::StoreError;

/// How to find the usages of new samples under a job's model, on any service.
#[derive(Serialize, ToSchema)]
pub struct Projection {
    /// The factor that holds the parts, `w` or `h`. Send it as `fixed_w` or `fixed_h`.
    parts: &'static str,
    /// The parameters to send with it and the new `matrix`. `statistics`, if any, is a matrix.
    #[schema(value_type = Object)]
    request: Map<String, Value>,
}

impl Service {
    pub async fn projection(&self, id: &str) -> Result<Projection, Error> {
        let job = self.job(id).await?;
        let result = job.result.as_ref().ok_or_else(|| {
            Code::NoFactors.because("the job has no result, and so no model to project on")
        })?;
        let mut request = by_name(&Requested::projection(&job.params, result));
        let defaults = by_name(&Requested::take(&mut Fields::default())?);
        request.retain(|name, value| defaults.get(name) != Some(value));
        if let Some(id) = self.store.job_matrix(id, &Role::Statistics.to_string()).await? {
            let mut text = Vec::new();
            formats::write(&self.store.load(&id).await?, OutputFormat::Json, &mut text)
                .map_err(StoreError::from)?;
            let statistics = serde_json::from_slice(&text).map_err(StoreError::from)?;
            request.insert(Role::Statistics.to_string(), statistics);
        }
        Ok(Projection { parts: other(job.params.plan.usages()).of(("w", "h")), request })
    }
}

fn by_name(requested: &Requested) -> Map<String, Value> {
    let Requested { preparation, plan, settings, missing, zeros, negatives, .. } = requested;
    let cells = json!({"missing": missing, "zeros": zeros, "negatives": negatives});
    let groups = [json!(preparation), json!(plan), json!(settings), cells];
    groups.iter().filter_map(Value::as_object).flat_map(Map::clone).collect()
}
