//! Which reader takes which format.

use super::arrays::{biom, hdf5, json, mat, mtx, npy, npz, svmlight};
use super::common::{Format, ReadError, ReadOptions, Reading, Room, Spool, first_bytes};
use super::rds;
use super::tables::{arrow, delimited, parquet, sheet};

pub fn parse(
    mut file: Spool,
    format: Format,
    options: &ReadOptions,
    room: &Room,
) -> Result<Reading, ReadError> {
    let mut reading = match format {
        Format::Csv | Format::Tsv | Format::Gct => {
            delimited::read(&mut file, format, options, &room.spill)
        }
        Format::Json => json::read(&mut file, room),
        Format::Mtx => mtx::read(&mut file, &room.spill),
        Format::Uci => mtx::read_bag_of_words(&mut file, &room.spill),
        Format::Svmlight => svmlight::read(&mut file),
        Format::Rds => rds::read(&mut file, options, room),
        Format::Npy => npy::read(&mut file, options, room),
        Format::Npz => npz::read(&mut file, options, room),
        Format::Mat if mat::is_hdf5(&first_bytes(&mut file)?) => {
            hdf5::read_matlab(room.on_disk(file)?, options, room)
        }
        Format::Mat => mat::read(&mut file, options, room),
        Format::Xlsx | Format::Xls | Format::Ods => sheet::read(&mut file, format, options, room),
        Format::Biom if json::is_object(&first_bytes(&mut file)?) => biom::read(&mut file),
        Format::H5ad | Format::H5 | Format::Loom | Format::Biom => {
            hdf5::read(room.on_disk(file)?, options, room)
        }
        Format::Parquet => parquet::read(room.on_disk(file)?, options, room),
        Format::Arrow => arrow::read(&mut file, options, room),
    }?;
    reading.content.matrix.narrow();
    Ok(reading)
}
