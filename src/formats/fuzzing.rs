//! The invariants that every reader must keep for any input. The mutation test and the targets in
//! `fuzz/` share this module, and other builds leave it out.

use super::common::{Fault, NameFiles, ReadError, ReadOptions, Reading, Room};
use super::opened::Opened;

pub fn read_with(bytes: impl AsRef<[u8]>, options: &ReadOptions) -> Result<Reading, ReadError> {
    let room = Room::new(std::env::temp_dir(), 1 << 20, 32);
    let file = Opened::new(bytes.as_ref().to_vec().into(), NameFiles::default(), options, &room)?
        .unisolated();
    file.read(options, &room, u64::MAX, false)
}

/// Panics unless the file is refused or gives a sound matrix.
pub fn assert_sound(file: &[u8], options: &ReadOptions) {
    match read_with(file, options) {
        Err(error) => assert_ne!(error.fault, Fault::Storage),
        Ok(reading) => {
            let values = reading.content.matrix.values();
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
