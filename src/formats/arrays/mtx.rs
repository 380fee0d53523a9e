//! Matrix Market: coordinate and array; real, integer and pattern; general and symmetric. And
//! UCI's bag of words, which differs only in its header.

use std::io::{self, BufRead, Write};

use super::slabs;
use crate::formats::common::{
    Format, ParsedMatrix, ReadError, ReadErrorKind, Source, SparseBuilder, Spill, check_cell,
    check_entry, check_shape, excerpt, first_bytes, text,
};
use crate::matrix::{Dense, Matrix, Sparse};

struct Banner {
    coordinate: bool,
    pattern: bool,
    symmetric: bool,
}

pub fn read(source: &mut dyn Source, spill: &Spill) -> Result<ParsedMatrix, ReadError> {
    let mut lines = lines_of(source)?;
    let banner = lines.banner()?;
    if !lines.advance()? {
        return Err(ReadError::malformed("the file ends before its size line"));
    }
    let matrix = match banner.coordinate {
        true => {
            let [rows, cols, count] = lines.words("rows, columns and entries")?;
            let (shape, count) = (lines.shape(rows, cols, &banner)?, lines.integer(count)?);
            coordinate(&mut lines, &banner, shape, count, spill)?
        }
        false => array(&mut lines, &banner, spill)?,
    };
    lines.finish(matrix, Format::Mtx)
}

/// Whether a text begins with three lines of one whole number each, and then one of three numbers.
pub fn is_bag_of_words(text: &[u8]) -> bool {
    let lines = text.split(|&byte| byte == b'\n').take(4).map(|line| {
        let words =
            Vec::from_iter(line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()));
        words.iter().take(2).all(|word| word.iter().all(u8::is_ascii_digit)).then_some(words.len())
    });
    lines.eq([1, 1, 1, 3].map(Some))
}

/// Reads UCI's bag of words. Its entries are as in Matrix Market, below three lines with the
/// numbers of documents, words and entries.
pub fn read_bag_of_words(
    source: &mut dyn Source,
    spill: &Spill,
) -> Result<ParsedMatrix, ReadError> {
    let mut lines = lines_of(source)?;
    let mut size = |what| {
        lines.advance()?;
        lines.integer(lines.words::<1>(what)?[0])
    };
    let (shape, count) = (
        check_shape(size("the number of documents")?, size("the number of words")?)?,
        size("the number of entries")?,
    );
    let matrix = coordinate(
        &mut lines,
        &Banner { coordinate: true, pattern: false, symmetric: false },
        shape,
        count,
        spill,
    )?;
    lines.finish(matrix, Format::Uci)
}

fn lines_of(source: &mut dyn Source) -> io::Result<Lines<impl BufRead>> {
    let encoding = text::Encoding::detect(&first_bytes(source)?);
    Ok(Lines {
        source: text::lines(source, encoding),
        line: Vec::new(),
        number: 0,
        first_negative: None,
    })
}

fn coordinate(
    lines: &mut Lines<impl BufRead>,
    banner: &Banner,
    (rows, cols): (usize, usize),
    count: u64,
    spill: &Spill,
) -> Result<Matrix, ReadError> {
    let mut entries = SparseBuilder::new(spill.clone());
    for found in 0..count {
        lines.next_entry(found, count)?;
        let (row, col, value) = if banner.pattern {
            let [row, col] = lines.words("a row and a column")?;
            (row, col, 1.0)
        } else {
            let [row, col, value] = lines.words("a row, a column and a value")?;
            (row, col, lines.value(value, 3)?)
        };
        let (row, col) = (lines.index(row, rows, "row")?, lines.index(col, cols, "column")?);
        let place = || format!("line {}, column 3 (entry {}, {})", lines.number, row + 1, col + 1);
        let value = check_entry(value, place)?;
        if value < 0.0 && lines.first_negative.is_none() {
            lines.first_negative = Some(format!("{}: {value:?}", place()));
        }
        entries.push(row, col, value)?;
        if banner.symmetric && row != col {
            entries.push(col, row, value)?;
        }
    }
    Ok(entries.finish((rows, cols), |cell| cell)?)
}

fn array(
    lines: &mut Lines<impl BufRead>,
    banner: &Banner,
    spill: &Spill,
) -> Result<Matrix, ReadError> {
    let [rows, cols] = lines.words("rows and columns")?;
    let (rows, cols) = lines.shape(rows, cols, banner)?;
    let count = if banner.symmetric { rows * (rows + 1) / 2 } else { rows * cols };
    let mut next = |found: usize| {
        lines.next_entry(found as u64, count as u64)?;
        let [value] = lines.words("one value")?;
        let place = || format!("line {}, column 1", lines.number);
        let value = check_cell(lines.value(value, 1)?, place)?;
        if value < 0.0 && lines.first_negative.is_none() {
            lines.first_negative = Some(format!("{}: {value:?}", place()));
        }
        Ok(value)
    };
    if let Some(scratch) = spill.folder_for(8 * count as u64).filter(|_| !banner.symmetric) {
        return slabs::dense(scratch, (rows, cols), false, |columns| {
            let cells = (columns.start * rows..columns.end * rows).map(&mut next);
            cells.collect::<Result<Vec<f64>, _>>().map(Into::into)
        });
    }
    let by_column = (0..count).map(next).collect::<Result<Vec<f64>, ReadError>>()?;
    Ok(Matrix::Dense(Dense::from_fn(rows, cols, |i, j| {
        if banner.symmetric {
            // Only the lower triangle is listed.
            let (i, j) = (i.max(j), i.min(j));
            by_column[j * rows - j * (j + 1) / 2 + i]
        } else {
            by_column[j * rows + i]
        }
    })))
}

struct Lines<R> {
    source: R,
    line: Vec<u8>,
    number: u64,
    first_negative: Option<String>,
}

impl<R: BufRead> Lines<R> {
    fn read_line(&mut self) -> io::Result<bool> {
        self.line.clear();
        self.number += 1;
        Ok(self.source.read_until(b'\n', &mut self.line)? > 0)
    }

    /// Moves to the next line that is neither blank nor a comment, if there is one.
    fn advance(&mut self) -> io::Result<bool> {
        while self.read_line()? {
            if self.line.trim_ascii_start().first().is_some_and(|&first| first != b'%') {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn finish(mut self, matrix: Matrix, format: Format) -> Result<ParsedMatrix, ReadError> {
        if self.advance()? {
            return Err(self.error("there are more entries than the size line says"));
        }
        Ok(ParsedMatrix {
            first_negative: self.first_negative,
            ..ParsedMatrix::new(matrix, format)
        })
    }

    fn next_entry(&mut self, found: u64, count: u64) -> Result<(), ReadError> {
        match self.advance()? {
            true => Ok(()),
            false => Err(ReadError::malformed(format!(
                "the file is cut short: its size line promises {count} entries, and it has {found}"
            ))),
        }
    }

    fn banner(&mut self) -> Result<Banner, ReadError> {
        while self.read_line()? && self.line.trim_ascii().is_empty() {}
        self.line.make_ascii_lowercase();
        match self.words("%%MatrixMarket matrix, a layout, a type and a symmetry")? {
            [
                b"%%matrixmarket",
                b"matrix",
                layout @ (b"coordinate" | b"array"),
                field @ (b"real" | b"double" | b"integer" | b"unsigned-integer" | b"pattern"),
                symmetry @ (b"general" | b"symmetric"),
            ] => Ok(Banner {
                coordinate: layout == b"coordinate",
                pattern: field == b"pattern",
                symmetric: symmetry == b"symmetric",
            }),
            _ => Err(self.error(
                "only real, integer and pattern matrices, general or symmetric, can be factorized",
            )),
        }
    }

    fn words<const N: usize>(&self, expected: &str) -> Result<[&[u8]; N], ReadError> {
        let mut rest = self.line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        let words = [(); N].map(|()| rest.next().unwrap_or_default());
        if words[N - 1].is_empty() || rest.next().is_some() {
            let found = excerpt(self.line.trim_ascii());
            return Err(self.error(&format!("expected {expected}, and found {found}")));
        }
        Ok(words)
    }

    fn shape(
        &self,
        rows: &[u8],
        cols: &[u8],
        banner: &Banner,
    ) -> Result<(usize, usize), ReadError> {
        let (rows, cols) = check_shape(self.integer(rows)?, self.integer(cols)?)?;
        if banner.symmetric && rows != cols {
            return Err(self.error("a symmetric matrix must be square"));
        }
        Ok((rows, cols))
    }

    fn integer(&self, word: &[u8]) -> Result<u64, ReadError> {
        let parsed = str::from_utf8(word).ok().and_then(|word| word.parse().ok());
        parsed.ok_or_else(|| self.error(&format!("{} is not a whole number", excerpt(word))))
    }

    fn index(&self, word: &[u8], count: usize, what: &str) -> Result<usize, ReadError> {
        match self.integer(word)? {
            index if (1..=count as u64).contains(&index) => Ok(index as usize - 1),
            index => Err(self.error(&format!("{what} {index} is outside 1 to {count}"))),
        }
    }

    fn value(&self, word: &[u8], column: usize) -> Result<f64, ReadError> {
        fast_float2::parse(word).map_err(|_| {
            ReadError::new(ReadErrorKind::BadCell, format!("{} is not a number", excerpt(word)))
                .within(format!("line {}, column {column}", self.number))
        })
    }

    fn error(&self, problem: &str) -> ReadError {
        ReadError::malformed(format!("line {}: {problem}", self.number))
    }
}

pub fn write(matrix: &Dense, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "%%MatrixMarket matrix array real general\n{} {}", matrix.rows, matrix.cols)?;
    let mut number = zmij::Buffer::new();
    for col in 0..matrix.cols {
        for row in 0..matrix.rows {
            writeln!(out, "{}", number.format(matrix.get(row, col)))?;
        }
    }
    Ok(())
}

pub fn write_entries(matrix: &Sparse, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "%%MatrixMarket matrix coordinate real general")?;
    writeln!(out, "{} {} {}", matrix.rows(), matrix.cols, matrix.indices.len())?;
    let mut number = zmij::Buffer::new();
    for row in 0..matrix.rows() {
        for (col, value) in matrix.row(row) {
            writeln!(out, "{} {} {}", row + 1, col + 1, number.format(value))?;
        }
    }
    Ok(())
}
