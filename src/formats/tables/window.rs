//! Finds the lines that hold the table, in a text that marks where it begins and ends.

use std::io::BufRead;
use std::ops::Range;

use crate::formats::common::text::{self, Encoding};
use crate::formats::common::{ReadError, Source, first_bytes};

pub const WHOLE: Range<u64> = 1..u64::MAX;

/// Returns the range of lines, counted from 1, between GEO's `!…_table_begin` and `!…_table_end` or
/// inside a Markdown fence. Without such marks it is the whole text.
pub fn window(source: &mut dyn Source, encoding: Encoding) -> Result<Range<u64>, ReadError> {
    let start = text::opening(&first_bytes(source)?);
    let is_geo = matches!(start.first(), Some(b'!' | b'^'));
    let is_fence = |line: &[u8]| {
        [b"```", b"~~~"].iter().any(|fence| line.trim_ascii_start().starts_with(*fence))
    };
    if !is_geo && !start.split(|&byte| byte == b'\n').any(is_fence) {
        return Ok(WHOLE);
    }
    let mut marks = Vec::new();
    for (number, line) in (1..).zip(text::lines(&mut *source, encoding).split(b'\n')) {
        let line = line?;
        let word = || {
            line.split(|byte| b"\t, ".contains(byte))
                .next()
                .unwrap_or_default()
                .to_ascii_lowercase()
        };
        let is_mark = match is_geo {
            true => {
                line.starts_with(b"!")
                    && [&b"_table_begin"[..], b"_table_end"].iter().any(|end| word().ends_with(end))
            }
            false => is_fence(&line),
        };
        marks.extend(is_mark.then_some(number));
    }
    source.rewind()?;
    match marks[..] {
        [] => Ok(WHOLE),
        [begin, end] if is_geo && end <= begin + 2 => Err(ReadError::malformed(
            "this GEO file's table is empty, as it is for sequencing; send the series' supplementary file of counts",
        )),
        [begin, end] => Ok(begin + 1..end),
        [begin] => Err(ReadError::malformed(format!(
            "the table that begins after line {begin} is never closed: the file is cut short"
        ))),
        _ => Err(ReadError::malformed(format!(
            "the file holds {} tables; send {}",
            marks.len().div_ceil(2),
            if is_geo {
                "GEO's series matrix, which has all samples in one"
            } else {
                "one at a time"
            }
        ))),
    }
}
