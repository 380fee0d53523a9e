//! A job's model as a request that can be used after the job is deleted, or on another service.

use serde::Serialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use crate::factorize::other;
use crate::formats::{self, Downloadable, OutputFormat};
use crate::jobs::answer::Answer;
use crate::jobs::error::{Code, Error};
use crate::jobs::fields::Fields;
use crate::jobs::params::Requested;
use crate::jobs::service::Service;
use crate::jobs::submission::Role;
use crate::store::StoreError;

/// The memory that one feature's statistics take as numbers, as text and as JSON values together.
const FEATURE_BYTES: u64 = 512;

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
    pub async fn projection(&self, id: &str) -> Result<Answer<Projection>, Error> {
        let job = self.job(id).await?;
        let result = job.result.as_ref().ok_or_else(|| {
            Code::NoFactors.because("the job has no result, and so no model to project on")
        })?;
        let mut request = by_name(&Requested::projection(&job.params, result));
        let defaults = by_name(&Requested::take(&mut Fields::default())?);
        request.retain(|name, value| defaults.get(name) != Some(value));
        let (statistics, mut bytes) =
            (self.store.job_matrix(id, &Role::Statistics.to_string()).await?, 0);
        if let Some(info) = &statistics {
            let footprint = self.unless_job_deleted(id, self.store.footprint(info).await).await?;
            bytes = 3 * footprint.labels + FEATURE_BYTES * info.rows as u64;
        }
        let memory = self.reserve_for_answer(bytes, "the projection").await?;
        if let Some(info) = statistics {
            let (mut text, loaded) =
                (Vec::new(), self.unless_job_deleted(id, self.store.load(&info.id).await).await?);
            formats::write(&Downloadable::InMemory(loaded), OutputFormat::Json, &mut text)?;
            let statistics = serde_json::from_slice(&text).map_err(StoreError::from)?;
            request.insert(Role::Statistics.to_string(), statistics);
        }
        let parts = other(job.params.plan.usages()).of(("w", "h"));
        Ok(Answer { value: Projection { parts, request }, memory })
    }
}

fn by_name(requested: &Requested) -> Map<String, Value> {
    let Requested { preparation, plan, settings, missing, zeros, negatives, .. } = requested;
    let cells = json!({"missing": missing, "zeros": zeros, "negatives": negatives});
    let groups = [json!(preparation), json!(plan), json!(settings), cells];
    groups.iter().filter_map(Value::as_object).flat_map(Map::clone).collect()
}
