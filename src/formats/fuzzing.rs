//! The invariants that every reader must keep for any input. The mutation test and the targets in
//! `fuzz/` share this module, and other builds leave it out.

use super::common::{NameFiles, ParsedMatrix, ReadError, ReadErrorKind, ReadLimits, ReadOptions};
use super::opened::Opened;

pub fn read_with(
    bytes: impl AsRef<[u8]>,
    options: &ReadOptions,
) -> Result<ParsedMatrix, ReadError> {
    let limits = ReadLimits::new(std::env::temp_dir(), 1 << 20, 32);
    let file = Opened::new(bytes.as_ref().to_vec().into(), NameFiles::default(), options, &limits)?
        .unisolated();
    file.read(options, &limits, u64::MAX, false)
}

/// Panics unless the file is refused or gives a sound matrix.
pub fn assert_sound(file: &[u8], options: &ReadOptions) {
    match read_with(file, options) {
        Err(error) => assert_ne!(error.fault, ReadErrorKind::Storage),
        Ok(parsed) => {
            let values = parsed.content.matrix.values();
            assert!((0..values.len()).all(|at| !values.get(at).is_infinite()));
        }
    }
}

/// Panics unless the reader of `format` refuses the file or returns a sound matrix.
#[cfg(fuzzing)]
pub fn fuzz_reader(format: &str, file: &[u8]) {
    let format = Some(serde_json::from_value(format.into()).expect("the name of a format"));
    assert_sound(file, &ReadOptions { format, ..ReadOptions::default() });
}
