//! svmlight and LIBSVM: a line for each row, with a target and then `index:value` pairs.

use std::io::BufRead;

use crate::formats::common::{
    Format, ParsedMatrix, ReadError, Source, check_entry, check_shape, excerpt, first_bytes, text,
};
use crate::matrix::{Matrix, Triplets};

/// The words of a line after its target, if it is neither blank nor a comment.
fn features(line: &[u8]) -> Option<impl Iterator<Item = &[u8]>> {
    let content = line.split(|&byte| byte == b'#').next()?;
    let mut words =
        content.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).peekable();
    words.peek()?;
    words.next_if(|word| !word.contains(&b':'));
    Some(words.filter(|word| !word.starts_with(b"qid:")))
}

fn pair(word: &[u8]) -> Option<(u32, f64)> {
    let (index, value) = str::from_utf8(word).ok()?.split_once(':')?;
    Some((index.parse().ok()?, fast_float2::parse(value).ok()?))
}

pub fn is_svmlight(text: &[u8]) -> bool {
    // `text` is only the start of the file, so its last word may be truncated.
    let whole = &text[..text.iter().rposition(u8::is_ascii_whitespace).unwrap_or(0)];
    let words = Vec::from_iter(whole.split(|&byte| byte == b'\n').filter_map(features).flatten());
    !words.is_empty() && words.into_iter().all(|word| pair(word).is_some())
}

/// Indices count from 1, unless one of them is 0.
pub fn read(source: &mut dyn Source) -> Result<ParsedMatrix, ReadError> {
    let encoding = text::Encoding::detect(&first_bytes(source)?);
    let (mut entries, mut rows, mut first_negative) = (Triplets::default(), 0, None);
    for (number, line) in (1..).zip(text::lines(source, encoding).split(b'\n')) {
        let line = line?;
        let Some(words) = features(&line) else { continue };
        for word in words {
            let (index, value) = pair(word).ok_or_else(|| {
                ReadError::malformed(format!(
                    "line {number}: expected index:value, and found {}",
                    excerpt(word)
                ))
            })?;
            let place = || format!("line {number}, index {index}");
            if value < 0.0 {
                first_negative.get_or_insert_with(|| format!("{}: {value:?}", place()));
            }
            entries.push(rows, index as usize, check_entry(value, place)?);
        }
        rows += 1;
    }
    let first = u32::from(!entries.cols.contains(&0));
    entries.cols.iter_mut().for_each(|col| *col -= first);
    let (rows, cols) =
        check_shape(rows as u64, entries.cols.iter().max().map_or(0, |&last| u64::from(last) + 1))?;
    Ok(ParsedMatrix {
        first_negative,
        ..ParsedMatrix::new(Matrix::Sparse(entries.into_sparse(rows, cols)), Format::Svmlight)
    })
}
