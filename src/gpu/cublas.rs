//! The dense matrix product, which is all that cuBLAS is used for.

use std::ffi::{c_int, c_void};
use std::path::PathBuf;
use std::ptr::null_mut;

use cudarc::cublas::sys::cublasComputeType_t::{CUBLAS_COMPUTE_32F, CUBLAS_COMPUTE_32F_FAST_TF32};
use cudarc::cublas::sys::cublasGemmAlgo_t::CUBLAS_GEMM_DFALT;
use cudarc::cublas::sys::cublasOperation_t::{CUBLAS_OP_N, CUBLAS_OP_T};
use cudarc::cublas::sys::cudaDataType::CUDA_R_32F;
use cudarc::cublas::sys::{
    cublasComputeType_t, cublasGemmAlgo_t, cublasHandle_t, cublasOperation_t, cudaDataType,
};

use super::error::{GpuError, Result};
use super::libraries::{functions, load};

functions! {
    struct Cublas {
        cublasCreate_v2(*mut cublasHandle_t);
        cublasGemmEx(
            cublasHandle_t, cublasOperation_t, cublasOperation_t, c_int, c_int, c_int,
            *const f32, *const c_void, cudaDataType, c_int, *const c_void, cudaDataType, c_int,
            *const f32, *mut c_void, cudaDataType, c_int, cublasComputeType_t, cublasGemmAlgo_t,
        );
    }
}

/// The product `out` = V·`a`, or Vᵀ·`a` if `transposes`. The matrices are row-major `f32`, and are
/// given by their addresses on the GPU.
pub struct Gemm {
    pub v: u64,
    pub shape: (usize, usize),
    pub transposes: bool,
    pub a: u64,
    pub out: u64,
    /// The number of columns of `a` and of `out`.
    pub width: usize,
    /// Whether tensor cores may round the numbers to 11 bits first.
    pub allows_tf32: bool,
}

/// A cuBLAS handle. It belongs to the CUDA context that was current when it was created.
pub(super) struct Handle(Cublas, cublasHandle_t);

// SAFETY: cuBLAS lets any thread use a handle, and `gemm` takes it exclusively.
unsafe impl Send for Handle {}

impl Cublas {
    pub(super) fn load(folders: &[PathBuf], driver: i32) -> Result<Self> {
        Self::of(load("cublas", "cublasLt", folders, driver)?)
    }

    pub(super) fn handle(self) -> Result<Handle> {
        let mut handle = null_mut();
        // SAFETY: it only writes the handle.
        checked(unsafe { (self.cublasCreate_v2)(&mut handle) })?;
        Ok(Handle(self, handle))
    }
}

impl Handle {
    pub(super) fn gemm(&mut self, product: &Gemm) -> Result<()> {
        let &Gemm { v, shape: (rows, cols), transposes, a, out, width, allows_tf32 } = product;
        let size = |size| c_int::try_from(size).map_err(|_| GpuError("V is too long".into()));
        let (rows, cols, width) = (size(rows)?, size(cols)?, size(width)?);
        let (of_v, lines, depth) =
            if transposes { (CUBLAS_OP_T, cols, rows) } else { (CUBLAS_OP_N, rows, cols) };
        let compute = if allows_tf32 { CUBLAS_COMPUTE_32F_FAST_TF32 } else { CUBLAS_COMPUTE_32F };
        // cuBLAS reads each matrix by columns, and so as its transpose: it forms outᵀ = aᵀ·Vᵀ.
        // SAFETY: of this process's memory, it reads only the two scalars.
        checked(unsafe {
            (self.0.cublasGemmEx)(
                self.1,
                CUBLAS_OP_N,
                of_v,
                width,
                lines,
                depth,
                &1.0,
                a as *const c_void,
                CUDA_R_32F,
                width,
                v as *const c_void,
                CUDA_R_32F,
                cols,
                &0.0,
                out as *mut c_void,
                CUDA_R_32F,
                width,
                compute,
                CUBLAS_GEMM_DFALT,
            )
        })
    }
}

fn checked(status: c_int) -> Result<()> {
    if status == 0 { Ok(()) } else { Err(GpuError(format!("cuBLAS failed with status {status}"))) }
}
