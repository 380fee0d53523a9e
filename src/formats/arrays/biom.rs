//! BIOM 1, which is JSON: observations × samples, dense or as a list of entries.

use std::io::BufReader;

use serde::Deserialize;

use super::binary;
use super::compressed::{coordinates, narrow_index};
use crate::formats::common::{Format, ParsedMatrix, ReadError, Source, check_shape};
use crate::matrix::{Labelled, Labels};

#[derive(Deserialize)]
struct Table {
    matrix_type: String,
    rows: Vec<Line>,
    columns: Vec<Line>,
    data: Vec<Vec<f64>>,
}

#[derive(Deserialize)]
struct Line {
    id: serde_json::Value,
}

/// Whether the JSON object that begins with `start` is a BIOM table.
pub fn is_biom(start: &[u8]) -> bool {
    let has = |text: &str| memchr::memmem::find(start, text.as_bytes()).is_some();
    has("\"format_url\"")
        || has("\"matrix_element_type\"")
        || (has("\"columns\"") && has("\"metadata\"") && has("\"id\""))
}

pub fn read(source: &mut dyn Source) -> Result<ParsedMatrix, ReadError> {
    let Table { matrix_type, rows, columns, data } =
        serde_json::from_reader(BufReader::new(source)).map_err(|error| {
            ReadError::malformed(format!("the BIOM file cannot be read: {error}"))
        })?;
    let shape = [rows.len() as u64, columns.len() as u64];
    let is_sparse = matrix_type == "sparse";
    let is_sound = |item: &Vec<f64>| {
        if is_sparse {
            item.len() == 3 && item[0].fract() == 0.0 && item[1].fract() == 0.0
        } else {
            item.len() == columns.len()
        }
    };
    if let Some(at) = data.iter().position(|item| !is_sound(item)) {
        let expected =
            if is_sparse { "a row, a column and a value" } else { "a number for each column" };
        return Err(ReadError::malformed(format!(
            "item {} of `data` must hold {expected}",
            at + 1
        )));
    }
    let indices = |part: usize| data.iter().map(|item| narrow_index(item[part] as i64)).collect();
    let matrix = match is_sparse {
        true => coordinates(
            check_shape(shape[0], shape[1])?,
            indices(0),
            indices(1),
            data.iter().map(|item| item[2]).collect(),
        ),
        false => binary::dense(&shape, true, || Ok(data.concat().into())),
    }?;
    let ids = |lines: Vec<Line>| {
        Some(
            lines
                .into_iter()
                .map(|Line { id }| id.as_str().map_or_else(|| id.to_string(), str::to_owned))
                .collect(),
        )
    };
    Ok(ParsedMatrix::new(
        Labelled { matrix, labels: Labels { rows: ids(rows), cols: ids(columns) } },
        Format::Biom,
    ))
}
