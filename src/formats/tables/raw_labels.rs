//! Labels before their encoding is known.

use super::cell::unescape_formula;
use crate::formats::common::ReadAs;
use crate::matrix::Labels;
use crate::warning::Warning;

/// The labels of the rows and those of the columns, as bytes.
pub struct RawLabels(pub [Option<Vec<Vec<u8>>>; 2]);

impl RawLabels {
    /// Decodes the labels as UTF-8, or as Windows-1252 if that fails. Also returns the encoding to
    /// report in `read_as`.
    pub fn decoded(
        self,
        read_as: &ReadAs,
        warnings: &mut Vec<Warning>,
    ) -> (Labels, Option<String>) {
        let is_utf8 = self.0.iter().flatten().flatten().all(|label| str::from_utf8(label).is_ok());
        let encoding = if is_utf8 { encoding_rs::UTF_8 } else { encoding_rs::WINDOWS_1252 };
        let decode = |label: Vec<u8>| {
            unescape_formula(&encoding.decode_without_bom_handling(&label).0).to_owned()
        };
        let [rows, cols] = self.0.map(|labels| Some(labels?.into_iter().map(decode).collect()));
        if !is_utf8 && read_as.encoding.is_some() {
            let message =
                "the labels are not UTF-8, and were read as Windows-1252; `encoding` settles it";
            warnings.push(Warning::new("guessed_encoding", message));
        }
        (
            Labels { rows, cols },
            if is_utf8 { read_as.encoding.clone() } else { Some("windows-1252".into()) },
        )
    }
}
