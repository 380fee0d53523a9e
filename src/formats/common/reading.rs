//! What every reader returns, and the steps that follow any of them.

use super::error::{ReadError, check_shape};
use super::names::{self, NameFiles};
use super::options::{Format, ReadAs, ReadOptions};
use super::spool::Room;
use crate::matrix::Labelled;
use crate::warning::Warning;

/// A matrix, and how it was understood.
#[derive(Debug)]
pub struct Reading {
    pub content: Labelled,
    pub read_as: ReadAs,
    pub warnings: Vec<Warning>,
    /// Its place and value, where the file can say more than a row and a column.
    pub first_negative: Option<String>,
}

impl Reading {
    pub(in crate::formats) fn new(content: impl Into<Labelled>, format: Format) -> Self {
        Self {
            content: content.into(),
            read_as: ReadAs::new(format),
            warnings: Vec::new(),
            first_negative: None,
        }
    }

    /// Applies what does not depend on the format.
    pub fn finished(
        mut self,
        options: &ReadOptions,
        names: NameFiles,
        room: &Room,
    ) -> Result<Self, ReadError> {
        options.check_apply_to(&self.read_as)?;
        let (rows, cols) = self.content.matrix.shape();
        check_shape(rows as u64, cols as u64)?;
        let labels = &mut self.content.labels;
        // A feature's line has its id and then its name.
        for (labels, part, file, field, count, what) in [
            (&mut labels.rows, "features", names.features, 1, rows, "rows"),
            (&mut labels.cols, "barcodes", names.barcodes, 0, cols, "columns"),
        ] {
            let origin = if file.is_some() { part } else { "the file" };
            if let Some(file) = file {
                *labels = Some(names::read(file, field, room).map_err(|error| error.within(part))?);
            }
            if let Some(found) = labels.as_ref().map(Vec::len).filter(|&found| found != count) {
                return Err(ReadError::malformed(format!(
                    "{origin} has {found} labels for {count} {what}"
                )));
            }
        }

        if options.transpose == Some(true) {
            self.first_negative =
                self.first_negative.or_else(|| self.content.matrix.first_negative());
            self.content = self.content.transposed();
            self.read_as.transpose = true;
        }
        Ok(self)
    }
}
