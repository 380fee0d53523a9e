//! A whole result in one file: an `.npz` archive or an `.xlsx` workbook.

use std::io::{self, Write};
use std::path::Path;

use rust_xlsxwriter::{DocProperties, ExcelDateTime, Workbook, Worksheet, XlsxError};
use serde_json::{Map, Value};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::arrays::npy;
use super::common::component_name;
use crate::matrix::{Dense, Labelled};
use crate::stop;

const SHEET_ROWS: usize = 1_048_576;
const SHEET_COLUMNS: usize = 16_384;
const LONGEST_CELL: usize = 32_767;
/// A workbook with more cells than this is built in temporary files, since a cell takes about 250
/// bytes in memory.
const MOST_CELLS_HELD: usize = 16_000;
/// NumPy pads every string of an array to the longest. Labels are stored as JSON instead if padding
/// would exceed both limits: this many characters, and this many times their real length.
const MOST_PADDED: [usize; 2] = [4 << 20, 16];

pub struct Bundle {
    pub w: Labelled,
    pub h: Labelled,
    /// The points of the trace. All have the same fields, and every field is a number.
    pub trace: Vec<Map<String, Value>>,
    /// Named objects, such as the parameters.
    pub records: Vec<(&'static str, Value)>,
}

impl Bundle {
    /// The memory that writing a bundle takes, in addition to the bundle itself and its labels.
    pub const WRITING_BYTES: u64 = 8 << 20;

    fn trace_fields(&self) -> Vec<String> {
        self.trace.first().into_iter().flat_map(Map::keys).cloned().collect()
    }

    fn trace_numbers(&self) -> Dense {
        let numbers =
            self.trace.iter().flat_map(Map::values).map(|value| value.as_f64().unwrap_or(f64::NAN));
        Dense::new(self.trace.len(), self.trace_fields().len(), Vec::from_iter(numbers))
    }

    /// Writes an .npz archive, all of which NumPy can load without `allow_pickle`.
    pub fn write_npz(&self, out: impl Write) -> io::Result<()> {
        let mut archive = ZipWriter::new_stream(out);
        let options = SimpleFileOptions::DEFAULT.compression_level(Some(1)).large_file(true);
        let mut add = |name: &str, write: &dyn Fn(&mut dyn Write) -> io::Result<()>| {
            archive.start_file(format!("{name}.npy"), options)?;
            write(&mut archive)
        };
        add("trace", &|out| npy::write_records(&self.trace_fields(), &self.trace_numbers(), out))?;
        for (name, record) in &self.records {
            add(name, &|out| npy::write_texts(&[record.to_string()], "()", out))?;
        }
        let (w, h) = (&self.w.labels, &self.h.labels);
        for (name, labels) in
            [("row_labels", &w.rows), ("col_labels", &h.cols), ("component_labels", &w.cols)]
        {
            let Some(labels) = labels else { continue };
            if are_too_uneven(labels) {
                let text = [serde_json::to_string(labels)?];
                add(&format!("{name}_json"), &|out| npy::write_texts(&text, "()", out))?;
            } else {
                add(name, &|out| npy::write_texts(labels, &format!("({},)", labels.len()), out))?;
            }
        }
        for (name, factor) in [("W", &self.w), ("H", &self.h)] {
            add(name, &|out| npy::write(factor, out))?;
        }
        Ok(archive.finish().map(drop)?)
    }

    /// Why a workbook cannot hold this result, if it cannot.
    pub fn workbook_problem(&self) -> Option<String> {
        let longest = self.w.matrix.shape().0.max(self.h.matrix.shape().1);
        let labels = [&self.w.labels.rows, &self.w.labels.cols, &self.h.labels.cols];
        if longest >= SHEET_ROWS {
            Some(format!("a sheet has {SHEET_ROWS} rows, and a factor needs {}", longest + 1))
        } else if labels
            .into_iter()
            .flatten()
            .flatten()
            .any(|label| label.chars().count() > LONGEST_CELL)
        {
            Some(format!("a label is longer than a cell's {LONGEST_CELL} characters"))
        } else {
            None
        }
    }

    /// The disk space that [`Self::write_xlsx`] needs in its `scratch` folder.
    pub fn workbook_scratch_bytes(&self) -> u64 {
        let cells = self.w.matrix.count() + self.h.matrix.count() + 10 * self.trace.len();
        if cells <= MOST_CELLS_HELD { 0 } else { 60 * cells as u64 }
    }

    /// Labels are written as string cells, which no spreadsheet evaluates.
    pub fn write_xlsx(&self, scratch: &Path, out: impl Write + Send) -> Result<(), XlsxError> {
        let (fields, trace) = (self.trace_fields(), self.trace_numbers());
        let mut workbook = Workbook::new();
        // The creation time is fixed, so that the file is the same on every request and a download
        // can be resumed.
        let created = ExcelDateTime::from_ymd(2000, 1, 1)?;
        workbook.set_properties(&DocProperties::new().set_creation_datetime(&created));
        let is_large = self.workbook_scratch_bytes() > 0;
        if is_large {
            workbook.set_tempdir(scratch)?;
        }
        let is_turned = self.h.matrix.shape().1 >= SHEET_COLUMNS;
        let name_of_h = if is_turned { "H transposed" } else { "H" };
        for (name, Labelled { matrix, labels }, is_h, is_turned) in
            [("W", &self.w, false, false), (name_of_h, &self.h, true, is_turned)]
        {
            let label = |labels: &Option<Vec<String>>, at: usize, is_component| match labels {
                Some(labels) => labels[at].clone(),
                None if is_component => component_name(at),
                None => (at + 1).to_string(),
            };
            let of_row = |at| label(&labels.rows, at, is_h);
            let of_col = |at| label(&labels.cols, at, !is_h);
            let (sheet, (rows, cols)) = (add_sheet(&mut workbook, name, is_large)?, matrix.shape());
            match is_turned {
                false => write_table(sheet, (rows, cols), Some(&of_row), &of_col, &|i, j| {
                    matrix.get(i, j)
                }),
                true => write_table(sheet, (cols, rows), Some(&of_col), &of_row, &|j, i| {
                    matrix.get(i, j)
                }),
            }?;
        }
        let (sheet, shape) =
            (add_sheet(&mut workbook, "trace", is_large)?, (trace.rows, trace.cols));
        write_table(sheet, shape, None, &|at| fields[at].clone(), &|i, j| trace.get(i, j))?;
        for (name, record) in &self.records {
            let sheet = workbook.add_worksheet().set_name(*name)?.set_column_width(0, 26)?;
            for (row, (key, value)) in (0..).zip(record.as_object().into_iter().flatten()) {
                sheet.write_string(row, 0, key)?;
                match (value, value.as_f64()) {
                    // A larger whole number, such as a seed, would be rounded.
                    (_, Some(number)) if value.is_f64() || number < 9e15 => {
                        sheet.write_number(row, 1, number)
                    }
                    (Value::String(text), _) => sheet.write_string(row, 1, text),
                    _ => sheet.write_string(row, 1, value.to_string()),
                }?;
            }
        }
        workbook.save_to_writer(out)
    }
}

fn are_too_uneven(labels: &[String]) -> bool {
    let lengths = || labels.iter().map(|label| label.chars().count() + 1);
    let padded = lengths().max().unwrap_or(0) * labels.len();
    padded > MOST_PADDED[0].max(MOST_PADDED[1] * lengths().sum::<usize>())
}

fn add_sheet<'a>(
    workbook: &'a mut Workbook,
    name: &str,
    is_large: bool,
) -> Result<&'a mut Worksheet, XlsxError> {
    let sheet = if is_large {
        workbook.add_worksheet_with_constant_memory()?
    } else {
        workbook.add_worksheet()
    };
    sheet.set_name(name)
}

/// Writes a table row by row, since a sheet in constant-memory mode can only add to its last row.
fn write_table(
    sheet: &mut Worksheet,
    (rows, cols): (usize, usize),
    row_label: Option<&dyn Fn(usize) -> String>,
    heading: &dyn Fn(usize) -> String,
    cell: &dyn Fn(usize, usize) -> f64,
) -> Result<(), XlsxError> {
    let left = u16::from(row_label.is_some());
    sheet.write_row(0, left, (0..cols).map(heading))?.set_freeze_panes(1, left)?;
    for row in 0..rows {
        stop::check();
        if let Some(label) = row_label {
            sheet.write_string(row as u32 + 1, 0, label(row))?;
        }
        sheet.write_row(row as u32 + 1, left, (0..cols).map(|col| cell(row, col)))?;
    }
    Ok(())
}
