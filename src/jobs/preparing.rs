//! Settles, at submission, how a job's matrix is prepared: which axis holds the samples, and the
//! statistics of its features, whether learned now or taken from the job that it is projected on.

use std::collections::BTreeMap;

use serde_json::json;

use super::axes::along;
use super::checks::validate::no_matrix;
use super::error::{Code, Error};
use super::fields::Fields;
use super::job::Job;
use super::plan::table;
use super::prefix::Prefix;
use super::submission::Inputs;
use crate::factorize::Preparation;
use crate::factorize::Role;
use crate::factorize::Samples;
use crate::factorize::other;
use crate::factorize::{Request, Shape, check_inputs};
use crate::formats::{Format, TableLayout};
use crate::kernels::Side;
use crate::matrix::Labelled;
use crate::prepare::Statistics;
use crate::store::Store;

/// How the job that a request is projected on prepared its matrix.
pub(super) struct EarlierPreparation {
    preparation: Preparation,
    statistics_id: Option<String>,
}

impl EarlierPreparation {
    /// If the fixed factor refers to another job's parts, as `<job id>/h` may, returns that job's
    /// preparation and makes it the default in `fields`. New samples are then scaled as that job's
    /// were.
    pub async fn find(
        store: &Store,
        references: &BTreeMap<Role, String>,
        fields: &mut Fields,
    ) -> Result<Option<Self>, Error> {
        let fixed = references.iter().find(|(role, _)| role.is_fixed());
        let Some((side, (id, _))) =
            fixed.and_then(|(role, named)| role.side().zip(named.split_once('/')))
        else {
            return Ok(None);
        };
        let Some(job) =
            store.job(id).await?.map(|job| Job::new(job, &Prefix::default())).transpose()?
        else {
            return Ok(None);
        };
        if job.params.request().usages() == side {
            return Ok(None);
        }
        let preparation = job.params.request().preparation();
        fields.default_to("top_features", json!(preparation.top_features));
        fields.default_to("scale", json!(preparation.scale));
        fields.default_to("units", json!(preparation.units));
        let statistics = store.job_matrix(id, &Role::Statistics.to_string()).await?;
        let statistics_id = statistics.map(|_| format!("{id}/{}", Role::Statistics));
        Ok(Some(Self { preparation, statistics_id }))
    }

    /// A reference to the earlier job's statistics, if they suit the preparation that is now
    /// `asked` for. Only `units` may differ.
    pub fn statistics_for(self, asked: Preparation) -> Option<String> {
        self.statistics_id
            .filter(|_| Preparation { units: asked.units, ..self.preparation } == asked)
    }
}

impl Request {
    /// Resolves samples=auto, from the fixed factor or else from the file's format. It also refuses
    /// the combinations of inputs that the preparation must not be run on.
    pub fn resolve_sample_axis(&mut self, inputs: &Inputs) -> Result<(), Error> {
        let v = inputs.get(&Role::Matrix).ok_or_else(no_matrix)?;
        if self.samples == Samples::Auto {
            let by_file = v.read_as.as_ref().is_some_and(|read_as| {
                let by_format =
                    matches!(read_as.format, Format::H5ad | Format::Uci | Format::Svmlight)
                        || read_as.layout == Some(TableLayout::Long);
                by_format && !read_as.transpose
            });
            let fixed = inputs.keys().find(|role| role.is_fixed()).and_then(|role| role.side());
            let in_rows = fixed.map_or(by_file, |parts| other(parts) == Side::W);
            self.samples = if in_rows { Samples::Rows } else { Samples::Columns };
        }
        let (roles, signed) = (inputs.keys().copied().collect(), v.first_negative.is_some());
        Ok(check_inputs(self, &Shape { roles, signed, ..Shape::default() })?)
    }

    /// Learns the statistics for the preparation. This makes several passes over V, so it blocks.
    pub fn learn_statistics(&self, v: &Labelled) -> Statistics {
        let table = table(&v.matrix, self);
        Statistics::learn(&table, along(&v.labels, table.features), self.preparation())
    }

    /// Decodes the statistics that the request supplies, and checks that they were learned with the
    /// same `top_features` and `scale`.
    pub fn given_statistics(&self, matrix: Labelled) -> Result<Statistics, Error> {
        let statistics = Statistics::from_matrix(matrix).ok_or_else(|| {
            Code::InvalidMatrix.because("`statistics` must be a matrix that a job with `top_features` or `scale` has stored; fixed_w_id=<job id>/w or fixed_h_id=<job id>/h finds it")
        })?;
        let (Preparation { top_features, scale, .. }, (features, kept)) =
            (self.preparation(), statistics.counts());
        if (scale, top_features.kept(features)) != (statistics.scale, kept)
            || self.preparation().is_none()
        {
            return Err(Code::UnsupportedCombination.because(format!(
                "`statistics` were learned with top_features={kept} and scale={}; give those, or leave `statistics` out",
                statistics.scale
            )));
        }
        Ok(statistics)
    }
}
