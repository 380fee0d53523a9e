//! Labels in files of their own, as 10x Genomics puts them beside a `matrix.mtx`.

use std::io::{BufRead, Read};

use super::error::ReadError;
use super::source::first_bytes;
use super::spool::{ReadLimits, Spool};
use super::text::{self, Encoding};
use crate::stop;

const LONGEST_LINE: u64 = 1 << 20;
/// The memory that a label takes besides its text, including the spare capacity of a growing list.
const LABEL_BYTES: u64 = 64;

/// Files with a line for each row, and for each column, of the matrix.
#[derive(Default)]
pub struct NameFiles {
    pub features: Option<Spool>,
    pub barcodes: Option<Spool>,
}

impl NameFiles {
    /// Reads a label file, where `part` is `features` or `barcodes`. A line of `features` has an id
    /// and then the name, which is used.
    ///
    /// Returns the first `most` labels, and the count of all. Their memory is deducted from
    /// `limits`.
    pub fn read(
        part: &str,
        file: Spool,
        most: usize,
        limits: &mut ReadLimits,
    ) -> Result<(Vec<String>, usize), ReadError> {
        read(file, usize::from(part == "features"), most, limits)
            .map_err(|error| error.within(part))
    }

    pub fn is_empty(&self) -> bool {
        self.features.is_none() && self.barcodes.is_none()
    }
}

/// Takes from each line the tab-separated field at index `preferred`, or the first field if that
/// one is missing.
fn read(
    file: Spool,
    preferred: usize,
    most: usize,
    limits: &mut ReadLimits,
) -> Result<(Vec<String>, usize), ReadError> {
    let (mut file, _) = limits.expand(file, &mut 0)?;
    let encoding = Encoding::detect(&first_bytes(&mut file)?);
    let (mut lines, mut line) = (text::lines(file, encoding), String::new());
    let (mut names, mut count) = (Vec::new(), 0);
    for number in 1.. {
        stop::check_at(number);
        line.clear();
        if lines.by_ref().take(LONGEST_LINE).read_line(&mut line)? == 0 {
            break;
        }
        let line = line.strip_suffix('\n').ok_or_else(|| {
            ReadError::malformed(format!("line {number} is longer than {LONGEST_LINE} bytes"))
        })?;
        count += usize::from(!line.is_empty());
        if !line.is_empty() && count <= most {
            let name = line.split('\t').nth(preferred).filter(|name| !name.is_empty());
            let name = name.or(line.split('\t').next()).unwrap_or_default();
            // The text counts twice, since it is copied when the matrix is stored.
            limits.take_memory(LABEL_BYTES + 2 * name.len() as u64, "holding its labels")?;
            names.push(name.to_owned());
        }
    }
    Ok((names, count))
}

/// The name of a component that has none of its own.
pub fn component_name(index: usize) -> String {
    format!("component_{}", index + 1)
}
