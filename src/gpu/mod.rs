//! NVIDIA's libraries, found at run time: the driver, cuBLAS and NVRTC. Nothing here knows of NMF.

#![allow(unsafe_code)]

mod buffer;
mod cublas;
mod device;
mod error;
mod libraries;
mod nvrtc;
mod program;

pub use buffer::{Address, Buffer};
pub use cublas::Gemm;
pub use device::{Cuda, Gpu};
pub use error::{GpuError, Result};
#[cfg(test)]
pub use nvrtc::Nvrtc;
pub use program::{Grid, Program};
