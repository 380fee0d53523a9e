//! R's `.rds` and `.RData`: a matrix or array, a data frame, or a matrix of the Matrix package.

mod data_frame;
mod matrices;
mod serialized;

use std::io::{BufReader, SeekFrom};

use crate::formats::arrays::largest;
use crate::formats::common::{
    ParsedMatrix, ReadError, ReadLimits, ReadOptions, Source, first_bytes,
};
use serialized::{Object, Value};

/// What `save` writes before its list of objects.
const WORKSPACE: &[u8] = b"RDX";

pub fn is_rds(start: &[u8]) -> bool {
    let stream =
        if start.starts_with(WORKSPACE) { start.get(5..).unwrap_or_default() } else { start };
    matches!(stream, [b'X', b'\n', 0, 0, 0, 2 | 3, ..])
}

pub fn read(
    source: &mut dyn Source,
    options: &ReadOptions,
    limits: &ReadLimits,
) -> Result<ParsedMatrix, ReadError> {
    if first_bytes(source)?.starts_with(WORKSPACE) {
        source.seek(SeekFrom::Start(5))?;
    }
    let object = serialized::parse(&mut BufReader::new(source), limits)?;
    if shape(&object).is_some() {
        return read_one(object, options);
    }
    let names = object.attribute("names").map(|names| names.texts().to_vec()).unwrap_or_default();
    let class = object.class().first().map_or(String::new(), |class| format!(", but a {class:?}"));
    let mut members = match object.value {
        Value::Pairs(pairs) => pairs,
        Value::List(items) => names.into_iter().zip(items).collect(),
        _ => Vec::new(),
    };
    members.retain(|(_, member)| shape(member).is_some());
    if members.is_empty() {
        return Err(ReadError::malformed(format!(
            "the R file holds no numeric matrix, data frame or dgCMatrix{class}; save one with saveRDS"
        )));
    }
    let shapes =
        members.iter().filter_map(|(name, member)| Some((name.clone(), shape(member)?))).collect();
    largest::read(shapes, options, |chosen| read_one(members.swap_remove(chosen).1, options))
}

fn shape(object: &Object) -> Option<Vec<u64>> {
    data_frame::shape(object).or_else(|| matrices::shape(object))
}

fn read_one(object: Object, options: &ReadOptions) -> Result<ParsedMatrix, ReadError> {
    match data_frame::shape(&object) {
        Some(_) => data_frame::read(&object, options),
        None => matrices::read(object, options),
    }
}
