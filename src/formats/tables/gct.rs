//! GenePattern's `.gct`, versions 1.2 and 1.3: a tab-separated table below a line that gives its
//! dimensions.

use super::grid::{Grid, Layout, Record, read_table};
use crate::formats::common::{Format, ParsedMatrix, ReadAs, ReadError, ReadOptions};

pub fn is_gct(text: &[u8]) -> bool {
    let version = text.split(u8::is_ascii_whitespace).next();
    matches!(version, Some(b"#1.2" | b"#1.3"))
}

pub fn read(
    grid: &mut dyn Grid,
    options: &ReadOptions,
    read_as: ReadAs,
) -> Result<ParsedMatrix, ReadError> {
    let sample = grid.sample(options)?;
    let [_, sizes, names, ..] = &sample[..] else {
        return Err(ReadError::malformed("the file is cut short"));
    };
    let size =
        |at| str::from_utf8(sizes.cell(at)).ok()?.parse::<u32>().ok().map(|size| size as usize);
    let (Some(rows), Some(cols @ 1..)) = (size(0), size(1)) else {
        return Err(ReadError::malformed(format!(
            "line {} must give the rows and the columns",
            sizes.line
        )));
    };
    // Version 1.3 also counts the annotations of the rows and of the columns. 1.2 has one
    // description.
    let (first, annotation_rows) = (1 + size(2).unwrap_or(1), size(3).unwrap_or(0));
    if names.filled() != first + cols {
        let (line, found) = (names.line, names.filled().saturating_sub(first));
        return Err(ReadError::malformed(format!(
            "line {line} names {found} columns, and the file promises {cols}"
        )));
    }
    let mut header = Record::default();
    header.start(names.line);
    (first..first + cols).for_each(|at| header.push_cell(names.cell(at)));
    let first_line = names.line + 1 + annotation_rows as u64;
    let layout = Layout {
        header: Some(header),
        first_line,
        span: 0..first + cols,
        labels: vec![0],
        values: (first..first + cols).collect(),
        ignored: None,
        warnings: Vec::new(),
    };
    let mut parsed =
        read_table(grid, layout, options.decimal, ReadAs { format: Format::Gct, ..read_as })?;
    parsed.read_as.label_columns = Some(first);
    match parsed.content.matrix.shape().0 {
        found if found == rows => Ok(parsed),
        found => {
            Err(ReadError::malformed(format!("the file has {found} rows, and promises {rows}")))
        }
    }
}
