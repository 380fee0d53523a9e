//! Completes the OpenAPI specification that utoipa generates from the routes.
//!
//! A job's parameters can come in JSON, in a form or in the query. All three are described from the
//! parameters' own declarations, so that each parameter is described in one place.

use std::sync::{Arc, OnceLock};

use serde::Serialize;
use serde_json::{Map, Value, json};
use strum::VariantArray;
use utoipa::openapi::OpenApi;
use utoipa::{PartialSchema, ToSchema};

use super::problem::{self, Problem};
use crate::factorize::Request;
use crate::factorize::Role;
use crate::formats::{BundleFormat, Media, OutputFormat, ReadOptions};
use crate::jobs::{InputIds, Prefix, Submission};
use crate::parameters::{Declared, describe};
use crate::store::Status;

type Properties = Map<String, Value>;

/// The specification as it is served.
#[derive(Clone)]
pub struct Spec(Arc<Texts>);

struct Texts {
    value: Value,
    /// The same as YAML, which is generated when it is first requested.
    yaml: OnceLock<String>,
}

impl Spec {
    pub fn new(generated: OpenApi) -> Self {
        Self(Arc::new(Texts { value: completed(generated), yaml: OnceLock::new() }))
    }

    pub fn yaml(&self, prefix: &Prefix) -> String {
        let write = |value| yaml_serde::to_string(value).expect("JSON is YAML");
        let servers = servers(prefix).map(|servers| json!({"servers": servers}));
        self.0.yaml.get_or_init(|| write(&self.0.value)).clone()
            + &servers.as_ref().map(write).unwrap_or_default()
    }

    pub fn json(&self, prefix: &Prefix) -> String {
        let mut spec = self.0.value.clone();
        servers(prefix).into_iter().for_each(|servers| spec["servers"] = servers);
        spec.to_string()
    }
}

/// The `servers` member, which is needed only behind a proxy that adds a path prefix.
fn servers(prefix: &Prefix) -> Option<Value> {
    (*prefix != Prefix::default()).then(|| json!([{"url": prefix}]))
}

/// Adds what the routes' annotations do not give: the request bodies, the formats of downloads, the
/// error response and the security scheme.
pub fn completed(generated: OpenApi) -> Value {
    let mut spec = json!(generated);
    spec["info"] = json!({
        "title": "nmf-service",
        "description": "Nonnegative matrix factorization, V ≈ W·H, over HTTP.",
        "version": env!("CARGO_PKG_VERSION"),
        "license": {"name": "MIT OR Apache-2.0", "identifier": "MIT OR Apache-2.0"},
    });
    register::<Problem>(&mut spec);
    register::<Status>(&mut spec);
    register::<OutputFormat>(&mut spec);
    register::<BundleFormat>(&mut spec);
    describe_matrices(&mut spec);

    let mut upload = declared::<ReadOptions>(&mut spec);
    upload.insert("name".into(), json!({"type": "string", "description": "Free text."}));
    let mut job = properties::<InputIds>();
    job.extend(declared::<Request>(&mut spec));
    spec["components"]["schemas"]["Params"] = params(&job);
    let source = "In place of `matrix`: a file:// or s3:// URL under the service's NMF_SOURCE_URLS, which the job then reads.";
    job.insert("source".into(), json!({"type": "string", "description": source}));
    let callback = "Where to post the job once it has ended. It must be under the service's NMF_CALLBACK_URLS.";
    job.insert("callback_url".into(), json!({"type": "string", "description": callback}));
    job.extend(upload.clone());
    describe_submission(&mut spec, "/jobs", "Job", job, Role::VARIANTS);
    describe_submission(&mut spec, "/matrices", "Matrix", upload, &[Role::Matrix]);

    describe_downloads(&mut spec);

    let error = json!({
        "description": "Refused or failed",
        "content": {problem::MEDIA_TYPE: {"schema": reference("Problem")}},
    });
    for operation in members(&mut spec["paths"]).flat_map(members) {
        operation["responses"]["default"] = error.clone();
    }
    spec["components"]["securitySchemes"] = json!({"key": {"type": "http", "scheme": "bearer", "description": "Needed if the service has NMF_API_KEYS or NMF_API_KEYS_FILE, or has made a key of its own."}});
    spec["security"] = json!([{}, {"key": []}]);
    spec
}

fn members(object: &mut Value) -> impl Iterator<Item = &mut Value> {
    object.as_object_mut().into_iter().flat_map(Map::values_mut)
}

fn reference(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

fn binary() -> Value {
    json!({"type": "string", "format": "binary"})
}

fn properties<T: PartialSchema>() -> Properties {
    json!(T::schema())["properties"].as_object().cloned().unwrap_or_default()
}

/// Returns the schema of each parameter that `T` declares. The types that those schemas mention are
/// added to `spec`.
fn declared<T: Declared + Default + Serialize>(spec: &mut Value) -> Properties {
    let (defaults, mut properties) = (json!(T::default()), Properties::new());
    for parameter in describe::<T>() {
        properties.insert(parameter.name.into(), parameter.schema(&defaults[parameter.name]));
        for (name, schema) in parameter.components {
            spec["components"]["schemas"][name] = schema;
        }
    }
    properties
}

/// The schema of a job's `params`. Every parameter is always present, but the id of an optional
/// matrix is present only if the job has that matrix.
fn params(properties: &Properties) -> Value {
    let names = describe::<Request>().into_iter().map(|parameter| parameter.name);
    json!({
     "type": "object",
     "description": "Every parameter, with `auto` and the defaults replaced by what they stood for. Posting them again repeats the run.",
     "required": Vec::from_iter(["matrix_id"].into_iter().chain(names)),
     "properties": properties,
    })
}

/// Adds a type that no response mentions, and the types that it refers to.
fn register<T: ToSchema>(spec: &mut Value) {
    let mut schemas = vec![(T::name().into_owned(), T::schema())];
    T::schemas(&mut schemas);
    for (name, schema) in schemas {
        spec["components"]["schemas"][name] = json!(schema);
    }
}

/// Matrices are parsed and written by hand, so their JSON form has no type to derive from.
fn describe_matrices(spec: &mut Value) {
    let rows = |cell: Value| json!({"type": "array", "items": {"type": "array", "items": cell}});
    let labels = json!({"type": ["array", "null"], "items": {"type": "string"}});
    let labelled = |data: &Value, required: &[&str]| {
        json!({"type": "object", "required": required, "properties": {
            "rows": {"type": "integer"},
            "cols": {"type": "integer"},
            "data": data,
            "row_labels": labels,
            "col_labels": labels,
        }})
    };
    let cells = rows(json!({"type": ["number", "null"], }));
    let schemas = &mut spec["components"]["schemas"];
    schemas["LabelledMatrix"] = labelled(&cells, &["data"]);
    schemas["InlineMatrix"] = json!({
        "description": "Rows of numbers, alone or with labels. Null is a missing cell.",
        "oneOf": [cells, reference("LabelledMatrix")],
    });
    schemas["Factor"] = labelled(&rows(json!({"type": "number"})), &["rows", "cols", "data"]);

    let mut content = Properties::new();
    for &format in OutputFormat::VARIANTS {
        let media_type = format.media_type().split(';').next().unwrap_or_default();
        let schema = match format {
            OutputFormat::Json => reference("Factor"),
            OutputFormat::Npy => binary(),
            _ => json!({"type": "string"}),
        };
        content.insert(media_type.into(), json!({"schema": schema}));
    }
    let bundles: Properties = BundleFormat::VARIANTS
        .iter()
        .map(|format| format.media_type())
        // Client generators know only this binary type. Asking for it gives the first format.
        .chain(["application/octet-stream"])
        .map(|media_type| (media_type.into(), json!({"schema": binary()})))
        .collect();
    spec["paths"]["/jobs/{id}/bundle"]["get"]["responses"]["200"] =
        json!({"description": "The result, as `format` or `Accept` asks", "content": bundles});
    for path in ["/matrices/{id}/data", "/jobs/{id}/matrix"] {
        let data = &mut spec["paths"][path]["get"]["responses"]["200"];
        *data =
            json!({"description": "The matrix, as `format` or `Accept` asks", "content": content});
        data["content"]["application/json"]["schema"] = reference("LabelledMatrix");
    }
    for path in ["/jobs/{id}/w", "/jobs/{id}/h"] {
        spec["paths"][path]["get"]["responses"]["200"] =
            json!({"description": "The factor, as `format` or `Accept` asks", "content": content});
    }
}

/// Adds the responses to range requests and conditional requests, which every download supports.
fn describe_downloads(spec: &mut Value) {
    let of_job = ["w", "h", "trace", "bundle", "matrix"].map(|name| format!("/jobs/{{id}}/{name}"));
    for path in of_job.iter().map(String::as_str).chain(["/matrices/{id}/data"]) {
        let responses = &mut spec["paths"][path]["get"]["responses"];
        responses["206"] = json!({"description": "The part that `Range` asks for"});
        responses["304"] = json!({"description": "It still has the `ETag` in `If-None-Match`"});
    }
}

/// Describes the `POST` at `path`, which takes these `fields` and matrices in these `roles`. The
/// schemas of its bodies are named `<noun>Request` for JSON and `<noun>Form` for a form.
fn describe_submission(
    spec: &mut Value,
    path: &str,
    noun: &str,
    fields: Properties,
    roles: &[Role],
) {
    let mut content = json!({});
    for (media_type, kind, matrix) in [
        ("application/json", "Request", reference("InlineMatrix")),
        ("multipart/form-data", "Form", binary()),
    ] {
        let described = |mut schema: Value, description: &str| {
            schema["description"] = description.into();
            schema
        };
        let mut properties: Properties = roles
            .iter()
            .map(|role| (role.to_string(), described(matrix.clone(), role.description())))
            .collect();
        if kind == "Form" {
            for (part, what) in Submission::NAME_PARTS.into_iter().zip(["row", "column"]) {
                properties.insert(
                    part.into(),
                    described(
                        binary(),
                        &format!("A file with a line for each {what}, as 10x Genomics writes it."),
                    ),
                );
            }
        }
        properties.extend(fields.clone());
        let name = format!("{noun}{kind}");
        content[media_type] = json!({"schema": reference(&name)});
        spec["components"]["schemas"][name] =
            json!({"type": "object", "additionalProperties": false, "properties": properties});
    }
    content["application/octet-stream"] = json!({"schema": binary()});

    let operation = &mut spec["paths"][path]["post"];
    operation["requestBody"] = json!({"required": true, "content": content});
    let mut parameters = operation["parameters"].as_array().cloned().unwrap_or_default();
    for (name, schema) in fields {
        parameters.push(json!({"name": name, "in": "query", "schema": schema}));
    }
    operation["parameters"] = parameters.into();
}
