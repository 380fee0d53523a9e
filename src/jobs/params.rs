//! A job's parameters as they are stored, and shown to clients.

use serde::{Deserialize, Serialize};
use utoipa::openapi::{Object, RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use super::input_ids::InputIds;
use crate::factorize::{Request, StoredValues};

/// A job's stored parameters. They are unchecked data, and must be turned into a
/// [`Plan`](super::Plan) before anything is run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Params {
    #[serde(flatten)]
    pub inputs: InputIds,
    #[serde(flatten)]
    pub(super) values: StoredValues,
}

impl Params {
    pub(super) fn new(inputs: InputIds, request: Request) -> Self {
        Self { inputs, values: request.into() }
    }

    /// The request that would repeat the job.
    pub(super) fn request(&self) -> Request {
        self.values.clone().into()
    }
}

/// `api/openapi.rs` fills the schema in, from the declarations of the parameters.
impl PartialSchema for Params {
    fn schema() -> RefOr<Schema> {
        Object::new().into()
    }
}

impl ToSchema for Params {}
