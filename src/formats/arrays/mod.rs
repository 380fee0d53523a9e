//! Formats that hold arrays: JSON, Matrix Market, NumPy, MATLAB and HDF5.

mod binary;
pub mod biom;
pub mod compressed;
pub mod hdf5;
pub mod json;
pub mod largest;
pub mod mat;
pub mod mtx;
mod nesting;
pub mod npy;
pub mod npz;
mod slabs;
pub mod stack;
pub mod svmlight;
