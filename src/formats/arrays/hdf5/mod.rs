//! The formats that are HDF5 files, told apart by their groups.

mod anndata;
mod file;
mod ten_x;

use crate::formats::common::{ReadError, ReadOptions, Reading, Room};
use file::Hdf5;

pub fn read(
    source: std::fs::File,
    options: &ReadOptions,
    room: &Room,
) -> Result<Reading, ReadError> {
    let hdf5 = Hdf5::open(source, room)?;
    let members = hdf5.members("")?;
    let has = |name: &str| members.iter().any(|member| member == name);
    match () {
        () if has("obs") => hdf5.anndata(options.layer.as_deref()),
        () => ten_x::read(&hdf5, options),
    }
}
