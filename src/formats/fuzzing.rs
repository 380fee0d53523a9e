//! The way in for the targets in `fuzz/`. No other build has it.

use super::common::{Fault, NameFiles, ReadOptions, Room};
use super::opened::Opened;

/// Panics unless the reader of `format` refuses the file or returns a sound matrix.
pub fn fuzz_reader(format: &str, file: &[u8]) {
    let format = Some(serde_json::from_value(format.into()).expect("the name of a format"));
    let options = ReadOptions { format, ..ReadOptions::default() };
    let room =
        Room { scratch: std::env::temp_dir(), max_expanded_bytes: 1 << 20, max_json_depth: 32 };
    let reading = Opened::new(file.to_vec().into(), &options, &room)
        .and_then(|file| file.read(&options, NameFiles::default(), &room, u64::MAX));
    match reading {
        Err(error) => assert_ne!(error.fault, Fault::Storage),
        Ok(reading) => {
            let values = reading.content.matrix.values();
            assert!((0..values.len()).all(|at| !values.get(at).is_infinite()));
        }
    }
}
