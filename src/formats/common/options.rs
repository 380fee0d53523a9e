//! What the user can say about a file, and what we say back about how it was read.

use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::error::{ReadError, ReadErrorKind};
use super::selection::Selection;
use crate::choice::choice;
use crate::parameters::{Flag, OneOf, Parsed, Text, Whole, parameters};

choice! {
    /// The format of an uploaded file.
    pub enum Format {
        Csv, Tsv, Gct, Json, Mtx, Npy, Npz, Xlsx, Ods, Mat, H5ad, H5, Parquet, Xls, Arrow, Loom, Biom,
        Svmlight, Uci, Rds,
    }
}

choice! {
    pub enum Compression { Gzip, Zstd, Bzip2, Xz }
}

impl Compression {
    /// Detects the compression of a file that begins with `start`.
    pub fn of(start: &[u8]) -> Option<Self> {
        match start {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            // The second pattern is a skippable frame, with which pzstd's files begin.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => Some(Self::Bzip2),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            _ => None,
        }
    }
}

choice! {
    /// The decimal mark.
    pub enum Decimal { Point, Comma }
}

choice! {
    /// Whether a table has a line for each row of the matrix, or for each cell.
    pub enum TableLayout { Wide, Long }
}

choice! {
    /// The axis of a three-dimensional array that counts its images or bands.
    pub enum StackAxis { First, Middle, Last }
}

parameters! {
    /// Options for reading `matrix`. Each overrides what would otherwise be detected.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    pub struct ReadOptions {
        /// The format of the file. It is detected from the content unless given.
        format: Option<Format> = None, OneOf::<Format>::VALUES;
        /// A `wide` table has a line for each row of the matrix. A `long` one has a line for each
        /// cell, with its row key, its column key and its value.
        layout: Option<TableLayout> = None, OneOf::<TableLayout>::VALUES;
        /// The row key, the column key and the value of a long table, by name or by position from 1.
        long_columns: Option<Selection> = None, SELECTION;
        /// Whether the first row of a table holds the columns' labels.
        header: Option<bool> = None, Flag;
        /// How many of a table's first columns hold the rows' labels.
        label_columns: Option<usize> = None, Whole::<usize>::within(0..=100);
        /// Columns to leave out, by name or by position from 1, such as `Length,2..4`. They add to
        /// those that are detected; `none` switches that detection off.
        ignore_columns: Option<Selection> = None, SELECTION;
        /// Rows to leave out, by label or by position among the rows of numbers, written as for
        /// `ignore_columns`.
        ignore_rows: Option<Selection> = None, SELECTION;
        /// One character, or `comma`, `tab`, `semicolon` or `space`.
        separator: Option<u8> = None,
            Parsed::text(ReadOptions::parse_separator, "a punctuation character, comma, tab, semicolon or space");
        /// The decimal mark. The other of the two may group thousands.
        decimal: Option<Decimal> = None, OneOf::<Decimal>::VALUES;
        /// The text's encoding, such as `utf-8`, `utf-16le` or `windows-1250`.
        encoding: Option<&'static Encoding> = None, Parsed::text(
            |name| Encoding::for_label_no_replacement(name.as_bytes()),
            "an encoding's name, such as utf-8 or windows-1252",
        );
        /// How many lines there are above the table.
        skip_lines: Option<u64> = None, Whole::<u64>::within(0..=1_000_000);
        /// The name of a workbook's sheet.
        sheet: Option<String> = None, Text;
        /// The matrix to read where a file has several: `X`, `raw` or a layer of an `.h5ad`, a genome
        /// of a 10x `.h5`, a variable of a `.mat` or `.RData`, an array of an `.npz`, a layer of a
        /// loom file.
        layer: Option<String> = None, Text;
        /// The file to read, of several in a zip or tar archive.
        member: Option<String> = None, Text;
        /// The axis of a three-dimensional array that counts its images or bands. The other two are
        /// an image's height and width.
        stack_axis: Option<StackAxis> = None, OneOf::<StackAxis>::VALUES;
        /// Swaps rows and columns after reading.
        transpose: Option<bool> = None, Flag;
    }
}

const SELECTION: Parsed<Selection> = Parsed::text(Selection::parse, Selection::SYNTAX);

impl ReadOptions {
    fn parse_separator(text: &str) -> Option<u8> {
        match text.as_bytes() {
            b"comma" => Some(b','),
            b"tab" | b"\\t" | b"\t" => Some(b'\t'),
            b"semicolon" => Some(b';'),
            b"space" | b" " => Some(b' '),
            &[byte] if byte.is_ascii_punctuation() && !b"\".+-".contains(&byte) => Some(byte),
            _ => None,
        }
    }

    /// Refuses an option that has no effect on this kind of file, since the user must have expected
    /// something else.
    pub fn check_apply_to(&self, read_as: &ReadAs) -> Result<(), ReadError> {
        use Format::*;
        let format = read_as.format;
        let (text, workbook) = (matches!(format, Csv | Tsv), matches!(format, Xlsx | Xls | Ods));
        let table = text || workbook;
        let misplaced = [
            ("header", self.header.is_some() && !table),
            (
                "label_columns",
                self.label_columns.is_some()
                    && !table
                    && (format == Gct || read_as.label_columns.is_none()),
            ),
            ("separator", self.separator.is_some() && !text),
            ("decimal", self.decimal.is_some() && !table && format != Gct),
            ("encoding", self.encoding.is_some() && !text && format != Gct),
            ("skip_lines", self.skip_lines.is_some() && !table),
            ("member", self.member.is_some() && read_as.member.is_none()),
            ("layout", self.layout == Some(TableLayout::Long) && read_as.layout.is_none()),
            ("long_columns", self.long_columns.is_some() && read_as.layout.is_none()),
            ("stack_axis", self.stack_axis.is_some() && read_as.stack_axis.is_none()),
            ("sheet", self.sheet.is_some() && !workbook),
            ("layer", self.layer.is_some() && read_as.layer.is_none()),
        ];
        match misplaced.into_iter().find(|(_, misplaced)| *misplaced) {
            Some((name, _)) => Err(ReadError::new(
                ReadErrorKind::BadOption,
                format!("`{name}` does not apply to {format} data of this form; leave it out"),
            )),
            None => Ok(()),
        }
    }
}

/// What was detected, or given, about a file. Only the fields that its format has appear.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ReadAs {
    pub format: Format,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub compression: Option<Compression>,
    /// The file that was read from an archive.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub member: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sheet: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub layer: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub encoding: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub separator: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decimal: Option<Decimal>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub header: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label_columns: Option<usize>,
    /// Present only for a long table. `long_columns` then names its row key, its column key and its
    /// value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub layout: Option<TableLayout>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub long_columns: Option<Vec<String>>,
    /// Columns that are neither data nor labels, by name or else by position.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ignored_columns: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ignored_rows: Option<Vec<String>>,
    /// Lines above the table that are not part of it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lines_skipped: Option<u64>,
    /// Lines of notes under the table.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub footer_lines: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stack_axis: Option<StackAxis>,
    /// The height and width of the images that a three-dimensional array held.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<u64>>)]
    pub image_shape: Option<[u64; 2]>,
    pub transpose: bool,
}

impl ReadAs {
    pub fn new(format: Format) -> Self {
        Self {
            format,
            compression: None,
            member: None,
            sheet: None,
            layer: None,
            encoding: None,
            separator: None,
            decimal: None,
            header: None,
            label_columns: None,
            layout: None,
            long_columns: None,
            ignored_columns: None,
            ignored_rows: None,
            lines_skipped: None,
            footer_lines: None,
            stack_axis: None,
            image_shape: None,
            transpose: false,
        }
    }
}
