//! Tells a file's format from its content.

use std::io::{BufRead, BufReader, Read};

use super::arrays::{biom, json, mtx, svmlight};
use super::common::{Format, ReadError, ReadErrorKind, Source, damaged_archive, first_bytes, text};
use super::rds;
use super::tables::gct;

pub fn detect(source: &mut dyn Source) -> Result<Format, ReadError> {
    let start = first_bytes(source)?;
    let format = by_start(&start)?;
    if format == Format::Csv && memchr::memmem::find(&start, b"\n# type: ").is_some() {
        check_octave_text(source)?;
    }
    if format != Format::Npz {
        return Ok(format);
    }
    let archive = zip::ZipArchive::new(&mut *source).map_err(damaged_archive)?;
    let has = |name| archive.index_for_name(name).is_some();
    let format = if has("xl/workbook.xml") {
        Format::Xlsx
    } else if has("content.xml") {
        Format::Ods
    } else {
        Format::Npz
    };
    source.rewind()?;
    Ok(format)
}

/// Refuses Octave's text format unless it holds exactly one dense matrix. Anything else in that
/// format looks like a table, but would be misread as one.
fn check_octave_text(source: &mut dyn Source) -> Result<(), ReadError> {
    let mut types = Vec::new();
    let (mut lines, mut line) = (BufReader::new(&mut *source), Vec::new());
    // Long lines are read in pieces to bound the memory. A second variable is enough to refuse the
    // file.
    while types.len() < 2 && (&mut lines).take(4096).read_until(b'\n', &mut line)? > 0 {
        types.extend(line.strip_prefix(b"# type: ").map(|name| name.trim_ascii().to_vec()));
        line.clear();
    }
    source.rewind()?;
    match &types[..] {
        [only] if matches!(&only[..], b"matrix" | b"float matrix" | b"scalar") => Ok(()),
        _ => Err(ReadError::new(
            ReadErrorKind::UnknownFormat,
            "this is Octave's text, and not of one dense matrix; write it with save -v7",
        )),
    }
}

/// Whether a body is a JSON object that may be a request. A BIOM file is a JSON object too, but is
/// not one.
pub fn is_json_request(start: &[u8]) -> bool {
    json::is_object(start) && !biom::is_biom(start)
}

/// Whether a body is clearly a data file: it is binary, names its format, or has several lines as a
/// table does.
pub fn is_recognisable(start: &[u8]) -> bool {
    !matches!(by_start(start), Ok(Format::Csv)) || start.trim_ascii().contains(&b'\n')
}

/// Guesses the format from the first bytes alone. Any zip archive gives `Npz`, and any HDF5 file
/// `H5ad`; later steps tell those apart.
fn by_start(start: &[u8]) -> Result<Format, ReadError> {
    let text = text::opening(start);
    let unknown = |what: &str| Err(ReadError::new(ReadErrorKind::UnknownFormat, what));
    match start {
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Ok(Format::Npy),
        [b'P', b'K', 3, 4, ..] => Ok(Format::Npz),
        [0x89, b'H', b'D', b'F', ..] => Ok(Format::H5ad),
        [b'P', b'A', b'R', b'1', 0x15, ..] => Ok(Format::Parquet),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Ok(Format::Xls),
        [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xff, 0xff, 0xff, 0xff, ..] => {
            Ok(Format::Arrow)
        }
        [b'F', b'E', b'A', b'1', 0, ..] => {
            unknown("this is Feather 1; write it again as version 2, which is Arrow's file")
        }
        _ if rds::is_rds(start) => Ok(Format::Rds),
        _ if start.starts_with(b"MATLAB") && start.contains(&0) => Ok(Format::Mat),
        _ if text
            .get(..14)
            .is_some_and(|banner| banner.eq_ignore_ascii_case(b"%%MatrixMarket")) =>
        {
            Ok(Format::Mtx)
        }
        _ if gct::is_gct(&text) => Ok(Format::Gct),
        _ if json::is_object(start) && biom::is_biom(start) => Ok(Format::Biom),
        _ if json::is_object(start) || json::is_array(start) => Ok(Format::Json),
        _ if text.contains(&0) => unknown(
            "this is a binary file of an unknown kind; send delimited text, JSON, Matrix Market, .npy, .npz, \
             a workbook, .mat, .rds, .h5ad, a 10x .h5, loom, BIOM, Parquet or Arrow",
        ),
        _ if mtx::is_bag_of_words(&text) => Ok(Format::Uci),
        _ if svmlight::is_svmlight(&text) => Ok(Format::Svmlight),
        _ => Ok(Format::Csv),
    }
}
