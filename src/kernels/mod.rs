//! Products and sweeps: SIMD chosen at run time, on all the cores a job may use.
//!
//! Work is cut into tasks by the shape of the data alone, and partial sums are added in a fixed
//! order, so results do not depend on the number of threads. The one exception is a sparse V that
//! is distributed over MPI processes.
//!
//! Factors are stored in *panels* of 32 columns (see [`WideMatrix`]). One row of a panel is a
//! [`Vector`], and each column has one *lane* of it. A *line* is a row or a column of V.

#![allow(unsafe_code)]
// Indexed loops over a constant range are the ones that the compiler unrolls, keeping their arrays
// in registers.
#![allow(clippy::needless_range_loop)]

mod by_column;
mod chunk;
mod cores;
mod freed_memory;
mod gram;
mod lapack;
mod passes;
mod products;
mod profile;
mod quadratic;
mod real;
mod rows;
mod scratch;
mod sharing;
mod side;
mod simd;
pub mod simplex;
mod sweep;
#[cfg(test)]
mod tests;
mod tile;
mod transpose;
mod vector;
mod wide_matrix;

pub use chunk::{Chunk, chunk_pass, chunk_sum};
pub(crate) use chunk::{for_chunks, sum_chunks};
pub use cores::{Cores, map_in_parallel, parallel_chunks, threads, while_waiting};
pub use freed_memory::{keep_freed_memory, return_freed_memory};
pub use gram::{cross, gram};
pub use lapack::{nearest_rotation, symmetric_eigen, symmetric_eigenvalues};
pub use passes::vector_pass;
pub(crate) use passes::zip;
pub use products::{
    Divisor, Multiplier, Operand, Order, Prepared, ProductInto, Ratio, RatioSums, Scaled, Share,
    Stack, StackMember, empty_lines, follow, for_each_block, ratio_product_of_ones,
    residual_squared, transposed, weighted_residual,
};
pub use quadratic::Quadratic;
pub use real::Real;
pub use scratch::Scratch;
pub use side::Side;
pub use simd::Instructions;
pub use sweep::Sweeper;
pub use tile::{multiply, multiply_chunk};
pub use vector::Vector;
pub use wide_matrix::WideMatrix;
