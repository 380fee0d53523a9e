//! Why a call to CUDA failed.

use cudarc::driver::DriverError;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct GpuError(pub String);

pub type Result<T> = std::result::Result<T, GpuError>;

impl From<DriverError> for GpuError {
    fn from(error: DriverError) -> Self {
        let said = error.error_string().map(|text| text.to_string_lossy().into_owned());
        Self(format!("{} (CUDA error {})", said.unwrap_or_default(), error.0 as u32))
    }
}

impl From<libloading::Error> for GpuError {
    fn from(error: libloading::Error) -> Self {
        Self(std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string))
    }
}
