//! The formats that are HDF5 files, told apart by their groups.

mod anndata;
mod biom;
mod file;
mod loom;
mod matlab;
mod ten_x;

use crate::formats::common::{ParsedMatrix, ReadError, ReadLimits, ReadOptions};
use file::Hdf5;

pub fn read(
    source: std::fs::File,
    options: &ReadOptions,
    limits: &ReadLimits,
) -> Result<ParsedMatrix, ReadError> {
    let hdf5 = Hdf5::open(source, limits)?;
    let members = hdf5.members("")?;
    let has = |name: &str| members.iter().any(|member| member == name);
    match () {
        () if has("obs") => hdf5.anndata(options.layer.as_deref()),
        () if has("row_attrs") => loom::read(&hdf5, options),
        () if has("observation") => biom::read(&hdf5),
        () => ten_x::read(&hdf5, options),
    }
}

pub fn read_matlab(
    source: std::fs::File,
    options: &ReadOptions,
    limits: &ReadLimits,
) -> Result<ParsedMatrix, ReadError> {
    matlab::read(&Hdf5::open(source, limits)?, options)
}
