//! What every reader returns, and the steps that follow any of them.

use super::error::{ReadError, check_shape};
use super::names::NameFiles;
use super::options::{Format, ReadAs, ReadOptions};
use super::spool::ReadLimits;
use super::summaries::{left_out, totals};
use crate::matrix::{Labelled, Labels, Matrix};
use crate::warning::Warning;

/// The code of the warning that advises zeros=missing. A job that has this setting drops the
/// warning.
pub const LOOKS_LIKE_RATINGS: &str = "looks_like_ratings";

/// A matrix, and how it was understood.
#[derive(Debug)]
pub struct ParsedMatrix {
    pub content: Labelled,
    pub read_as: ReadAs,
    pub warnings: Vec<Warning>,
    /// The place and the value of the first negative entry, if the reader can name the place better
    /// than by row and column, as by a line of the file.
    pub first_negative: Option<String>,
}

impl ParsedMatrix {
    pub(in crate::formats) fn new(content: impl Into<Labelled>, format: Format) -> Self {
        Self {
            content: content.into(),
            read_as: ReadAs::new(format),
            warnings: Vec::new(),
            first_negative: None,
        }
    }

    /// Applies the steps that all formats share: label files, leaving out rows and columns, and
    /// transposing.
    pub fn finished(
        mut self,
        options: &ReadOptions,
        names: NameFiles,
        limits: &ReadLimits,
    ) -> Result<Self, ReadError> {
        options.check_apply_to(&self.read_as)?;
        let (rows, cols) = self.content.matrix.shape();
        check_shape(rows as u64, cols as u64)?;
        let (limits, matrix) = (&mut limits.clone(), &self.content.matrix);
        let held = if matches!(matrix, Matrix::Streamed(_)) { 0 } else { matrix.bytes() };
        // The memory for a copy of the matrix, in which even an empty row or column takes some.
        let copy = held + 16 * (rows + cols) as u64;
        limits.memory = limits.memory.saturating_sub(held);
        let labels = &mut self.content.labels;
        for (labels, part, file, count, what) in [
            (&mut labels.rows, "features", names.features, rows, "rows"),
            (&mut labels.cols, "barcodes", names.barcodes, cols, "columns"),
        ] {
            let origin = if file.is_some() { part } else { "the file" };
            let mut found = labels.as_ref().map_or(count, Vec::len);
            if let Some(file) = file {
                let names;
                (names, found) = NameFiles::read(part, file, count, limits)?;
                *labels = Some(names);
            }
            if found != count {
                return Err(ReadError::malformed(format!(
                    "{origin} has {found} labels for {count} {what}"
                )));
            }
        }

        self = self.without_summaries(options, limits.clone(), copy)?;
        if options.transpose == Some(true) {
            limits.take_memory(
                if held > 0 { copy } else { 0 },
                &format!("transposing its {rows}×{cols} cells"),
            )?;
            self.first_negative =
                self.first_negative.or_else(|| self.content.matrix.first_negative());
            self.content = self.content.transposed();
            self.read_as.transpose = true;
        }
        Ok(self)
    }

    /// Removes the rows and columns that are to be ignored, and warns of any that look like totals.
    /// `copy` is the memory that one copy of the matrix takes.
    fn without_summaries(
        mut self,
        options: &ReadOptions,
        mut limits: ReadLimits,
        copy: u64,
    ) -> Result<Self, ReadError> {
        let (Labels { rows, cols }, (height, width)) =
            (&self.content.labels, self.content.matrix.shape());
        let is_table = self.read_as.label_columns.is_some() || self.read_as.layout.is_some();
        // A table's reader has left those columns out already, since they need not hold numbers.
        let columns =
            options.ignore_columns.as_ref().filter(|_| self.read_as.ignored_columns.is_none());
        let gone_rows = left_out(
            rows.as_deref(),
            height,
            "ignore_rows",
            options.ignore_rows.as_ref(),
            is_table,
        )?;
        let gone_cols = left_out(cols.as_deref(), width, "ignore_columns", columns, is_table)?;
        for (labels, gone, report) in [
            (rows, &gone_rows, &mut self.read_as.ignored_rows),
            (cols, &gone_cols, &mut self.read_as.ignored_columns),
        ] {
            for &at in gone {
                report.get_or_insert_default().push(
                    labels.as_ref().map_or((at + 1).to_string(), |labels| labels[at].clone()),
                );
            }
        }
        if !gone_rows.is_empty() || !gone_cols.is_empty() {
            // A sparse matrix is rebuilt through a list of its entries, which is one more copy.
            let copies = if self.content.matrix.is_sparse() { 3 } else { 2 };
            limits.take_memory(copies * copy, "leaving rows or columns out")?;
            self.content = self.content.without(&gone_rows, &gone_cols);
            // The first negative entry may have been in a row or column that is now gone.
            self.first_negative = None;
        }
        if is_table {
            self.warnings.extend(totals(&self.content));
        }
        Ok(self)
    }
}
