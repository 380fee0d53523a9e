//! JSON: an array of rows, or an object with `data` and labels. `null` is a missing cell.
//!
//! Numbers go straight into the matrix, without a tree of JSON values in between.

use std::cell::Cell;
use std::fmt;
use std::io::{self, Write};

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;
use serde_json::value::RawValue;

use super::nesting::{self, Nesting};
use crate::formats::common::{
    Format, ParsedMatrix, ReadError, ReadErrorKind, ReadLimits, Source, check_cell, excerpt,
    first_bytes, text,
};
use crate::matrix::{Dense, Labelled, Labels, Matrix, Rows, cell_place};

/// Limits on the parameters of a request that are not matrices.
pub const LONGEST_FIELD: usize = 64 * 1024;
pub const MOST_FIELDS: usize = 200;

pub fn is_object(start: &[u8]) -> bool {
    text::opening(start).starts_with(b"{")
}

/// Whether a file is a JSON array. A table's first label may begin with `[` too, so the character
/// after that is checked.
pub fn is_array(start: &[u8]) -> bool {
    let text = text::opening(start);
    let inside = text.strip_prefix(b"[").map(<[u8]>::trim_ascii_start);
    inside.is_some_and(|inside| inside.first().is_none_or(|byte| b"[]{-0123456789".contains(byte)))
}

pub fn read(source: &mut dyn Source, limits: &ReadLimits) -> Result<ParsedMatrix, ReadError> {
    let fault = Cell::new(ReadErrorKind::Malformed);
    Ok(ParsedMatrix::new(parse(source, limits, MatrixSeed(&fault), &fault)?, Format::Json))
}

/// A JSON object in which some members are matrices.
#[derive(Default)]
pub struct Document {
    pub matrices: Vec<(String, ParsedMatrix)>,
    pub others: Vec<(String, Value)>,
}

impl Document {
    pub fn read(
        source: &mut dyn Source,
        matrices: &[String],
        limits: &ReadLimits,
    ) -> Result<Self, ReadError> {
        let fault = Cell::new(ReadErrorKind::Malformed);
        let reading = Cell::new(None);
        let parsed = parse(
            source,
            limits,
            DocumentSeed { matrices, fault: &fault, reading: &reading },
            &fault,
        );
        parsed.map_err(|error| match reading.get() {
            // `data` belongs to a matrix that is sent by itself as a file, which the user knows as
            // `matrix`.
            Some(at) if matrices[at] == "data" => error.within("matrix"),
            Some(at) => error.within(&matrices[at]),
            None => error,
        })
    }
}

/// Parses the file with `seed`. serde's errors carry only text, so the visitors record the kind of
/// an error in `fault`.
fn parse<T>(
    source: &mut dyn Source,
    limits: &ReadLimits,
    seed: impl for<'de> DeserializeSeed<'de, Value = T>,
    fault: &Cell<ReadErrorKind>,
) -> Result<T, ReadError> {
    let encoding = text::Encoding::detect(&first_bytes(source)?);
    let text = Nesting::within(limits.max_json_depth, encoding.decode(source));
    let mut json = serde_json::Deserializer::from_reader(io::BufReader::new(text));
    let parsed = seed.deserialize(&mut json).and_then(|parsed| json.end().map(|()| parsed));
    parsed.map_err(|error| match error.classify() {
        serde_json::error::Category::Data => ReadError::new(fault.get(), error.to_string()),
        _ if error.io_error_kind() == Some(nesting::TOO_DEEP) => ReadError::new(
            ReadErrorKind::BrokenJson,
            format!(
                "the JSON nests more than {} deep, the limit (NMF_MAX_JSON_DEPTH)",
                limits.max_json_depth
            ),
        ),
        serde_json::error::Category::Io => io::Error::from(error).into(),
        _ => ReadError::new(ReadErrorKind::BrokenJson, format!("the JSON is not valid: {error}")),
    })
}

/// Lets a visitor that takes any kind of value be used as a seed.
macro_rules! seed {
    ($($visitor:ident),*) => {$(
        impl<'de> DeserializeSeed<'de> for $visitor<'_> {
            type Value = <Self as Visitor<'de>>::Value;
            fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<Self::Value, D::Error> {
                json.deserialize_any(self)
            }
        }
    )*};
}
seed!(DocumentSeed, MatrixSeed, RowSeed, CellSeed);

struct DocumentSeed<'a> {
    matrices: &'a [String],
    fault: &'a Cell<ReadErrorKind>,
    /// Which of `matrices` is being read.
    reading: &'a Cell<Option<usize>>,
}

impl<'de> Visitor<'de> for DocumentSeed<'_> {
    type Value = Document;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object of parameters")
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Document, M::Error> {
        let mut document = Document::default();
        while let Some(name) = map.next_key::<String>()? {
            self.reading.set(self.matrices.iter().position(|matrix| *matrix == name));
            if self.reading.get().is_some() {
                let mut matrix = map.next_value_seed(MatrixSeed(self.fault))?;
                matrix.matrix.values_mut().narrow();
                self.reading.set(None);
                document.matrices.push((name, ParsedMatrix::new(matrix, Format::Json)));
            } else {
                // The length is checked on the raw text, since a tree of values takes dozens of
                // times as much memory.
                let text: Box<RawValue> = map.next_value()?;
                let value = Some(text.get()).filter(|text| {
                    text.len() <= LONGEST_FIELD && document.others.len() < MOST_FIELDS
                });
                let Some(value) = value.and_then(|text| serde_json::from_str(text).ok()) else {
                    self.fault.set(ReadErrorKind::BrokenJson);
                    return Err(de::Error::custom(format!(
                        "`{name:.60}` is not a matrix, so it may take {LONGEST_FIELD} bytes and be one of {MOST_FIELDS}"
                    )));
                };
                document.others.push((name, value));
            }
        }
        Ok(document)
    }
}

struct MatrixSeed<'a>(&'a Cell<ReadErrorKind>);

impl<'de> Visitor<'de> for MatrixSeed<'_> {
    type Value = Labelled;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an array of rows such as [[1,2],[3,4]], or an object with `data`")
    }

    fn visit_seq<S: SeqAccess<'de>>(self, mut seq: S) -> Result<Labelled, S::Error> {
        let (mut values, mut rows, mut cols) = (Vec::new(), 0, 0);
        while let Some(length) =
            seq.next_element_seed(RowSeed { row: rows, values: &mut values, fault: self.0 })?
        {
            if rows > 0 && length != cols {
                let problem =
                    format!("row {} has {length} numbers, and row 1 has {cols}", rows + 1);
                return Err(de::Error::custom(problem));
            }
            (rows, cols) = (rows + 1, length);
        }
        Ok(Matrix::Dense(Dense::new(rows, cols, values)).into())
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Labelled, M::Error> {
        let mut data = None;
        let mut labels: [Option<Vec<String>>; 2] = [None, None];
        let mut stated: [Option<usize>; 2] = [None, None];
        while let Some(name) = map.next_key::<String>()? {
            match name.as_str() {
                "data" => data = Some(map.next_value_seed(MatrixSeed(self.0))?),
                "row_labels" => labels[0] = map.next_value()?,
                "col_labels" => labels[1] = map.next_value()?,
                "rows" => stated[0] = map.next_value()?,
                "cols" => stated[1] = map.next_value()?,
                _ => {
                    let known = &["data", "row_labels", "col_labels", "rows", "cols"];
                    return Err(de::Error::unknown_field(&name, known));
                }
            }
        }
        let matrix = data.ok_or_else(|| de::Error::missing_field("data"))?.matrix;
        let (rows, cols) = matrix.shape();
        let [row_count, col_count] = labels.each_ref().map(|labels| labels.as_ref().map(Vec::len));
        for (name, said, real) in [
            ("rows", stated[0], rows),
            ("cols", stated[1], cols),
            ("row_labels", row_count, rows),
            ("col_labels", col_count, cols),
        ] {
            if let Some(said) = said.filter(|&said| said != real) {
                let problem = format!("`{name}` counts {said}, and `data` is {rows}×{cols}");
                return Err(de::Error::custom(problem));
            }
        }
        let [rows, cols] = labels;
        Ok(Labelled { matrix, labels: Labels { rows, cols } })
    }
}

struct RowSeed<'a> {
    row: usize,
    values: &'a mut Vec<f64>,
    fault: &'a Cell<ReadErrorKind>,
}

impl<'de> Visitor<'de> for RowSeed<'_> {
    type Value = usize;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "row {} to be an array of numbers", self.row + 1)
    }

    fn visit_seq<S: SeqAccess<'de>>(self, mut seq: S) -> Result<usize, S::Error> {
        let Self { row, values, fault } = self;
        let mut col = 0;
        while let Some(value) = seq.next_element_seed(CellSeed { row, col, fault })? {
            values.push(value);
            col += 1;
        }
        Ok(col)
    }
}

struct CellSeed<'a> {
    row: usize,
    col: usize,
    fault: &'a Cell<ReadErrorKind>,
}

impl CellSeed<'_> {
    fn refuse<E: de::Error>(&self, problem: impl fmt::Display) -> E {
        self.fault.set(ReadErrorKind::BadCell);
        E::custom(problem)
    }
}

impl Visitor<'_> for CellSeed<'_> {
    type Value = f64;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "a number in {}", cell_place(self.row, self.col))
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<f64, E> {
        check_cell(value, || cell_place(self.row, self.col)).map_err(|error| self.refuse(error))
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<f64, E> {
        Ok(value as f64)
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<f64, E> {
        self.visit_f64(value as f64)
    }

    fn visit_unit<E: de::Error>(self) -> Result<f64, E> {
        Ok(f64::NAN)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<f64, E> {
        let (place, text) = (cell_place(self.row, self.col), excerpt(text.as_bytes()));
        Err(self.refuse(format!("{place}: {text} is not a number")))
    }
}

pub fn write(matrix: &dyn Rows, out: &mut dyn Write) -> io::Result<()> {
    let ((rows, cols), mut before) = (matrix.shape(), "[");
    write!(out, r#"{{"rows":{rows},"cols":{cols},"data":["#)?;
    matrix.each_cell(&mut |col, value| {
        out.write_all(
            if col == 0 { std::mem::replace(&mut before, "],[") } else { "," }.as_bytes(),
        )?;
        Ok(serde_json::to_writer(&mut *out, &value)?)
    })?;
    out.write_all(b"]]")?;
    for (name, labels) in ["row_labels", "col_labels"].into_iter().zip(matrix.labels()?) {
        write!(out, r#","{name}":"#)?;
        let Some(labels) = labels else {
            out.write_all(b"null")?;
            continue;
        };
        for (at, label) in labels.enumerate() {
            out.write_all(if at == 0 { b"[" } else { b"," })?;
            serde_json::to_writer(&mut *out, &label?)?;
        }
        out.write_all(b"]")?;
    }
    out.write_all(b"}\n")
}
