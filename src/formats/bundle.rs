//! A whole result in one file: an `.npz` archive or an `.xlsx` workbook.

use std::io::{self, Write};

use rust_xlsxwriter::{DocProperties, ExcelDateTime, Workbook, Worksheet, XlsxError};
use serde_json::{Map, Value};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::arrays::npy;
use super::common::component_name;
use crate::matrix::{Dense, Labelled, Labels};

const SHEET_ROWS: usize = 1_048_576;
const SHEET_COLUMNS: usize = 16_384;
const LONGEST_CELL: usize = 32_767;

pub struct Bundle {
    pub w: Labelled,
    pub h: Labelled,
    /// Objects with the same members, all of them numbers.
    pub trace: Vec<Map<String, Value>>,
    /// Named objects, such as the parameters.
    pub records: Vec<(&'static str, Value)>,
}

impl Bundle {
    fn trace_fields(&self) -> Vec<String> {
        self.trace.first().into_iter().flat_map(Map::keys).cloned().collect()
    }

    fn trace_numbers(&self) -> Dense {
        let numbers =
            self.trace.iter().flat_map(Map::values).map(|value| value.as_f64().unwrap_or(f64::NAN));
        Dense::new(self.trace.len(), self.trace_fields().len(), Vec::from_iter(numbers))
    }

    /// NumPy reads every member without pickles.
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
            if let Some(labels) = labels {
                add(name, &|out| npy::write_texts(labels, &format!("({},)", labels.len()), out))?;
            }
        }
        for (name, factor) in [("W", &self.w), ("H", &self.h)] {
            let factor = factor.matrix.as_dense();
            add(name, &|out| npy::write(&factor, out))?;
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

    /// Labels are written as string cells, which no spreadsheet evaluates.
    pub fn write_xlsx(&self, out: impl Write + Send) -> Result<(), XlsxError> {
        let (fields, trace) = (self.trace_fields(), self.trace_numbers());
        let mut workbook = Workbook::new();
        // Not the time of writing, so that a download can be resumed.
        let created = ExcelDateTime::from_ymd(2000, 1, 1)?;
        workbook.set_properties(&DocProperties::new().set_creation_datetime(&created));
        let too_wide = self.h.matrix.shape().1 >= SHEET_COLUMNS;
        let transposed = too_wide.then(|| self.h.clone().transposed());
        let h = transposed.as_ref().map_or(("H", &self.h, true), |h| ("H transposed", h, false));
        for (name, factor, components_are_rows) in [("W", &self.w, false), h] {
            let (Labels { rows, cols }, numbers) =
                (factor.labels.clone(), factor.matrix.as_dense());
            let named = |labels: Option<Vec<String>>, count: usize, are_components: bool| {
                let default = |at: usize| {
                    if are_components { component_name(at) } else { (at + 1).to_string() }
                };
                labels.unwrap_or_else(|| (0..count).map(default).collect())
            };
            let sheet = workbook.add_worksheet().set_name(name)?;
            sheet.write_column(1, 0, named(rows, numbers.rows, components_are_rows))?;
            write_table(sheet, 1, named(cols, numbers.cols, !components_are_rows), &numbers)?;
        }
        write_table(workbook.add_worksheet().set_name("trace")?, 0, fields, &trace)?;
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

fn write_table(
    sheet: &mut Worksheet,
    left: u16,
    header: Vec<String>,
    numbers: &Dense,
) -> Result<(), XlsxError> {
    sheet.write_row(0, left, header)?.set_freeze_panes(1, left)?;
    for row in 0..numbers.rows {
        sheet.write_row(row as u32 + 1, left, numbers.row(row))?;
    }
    Ok(())
}
