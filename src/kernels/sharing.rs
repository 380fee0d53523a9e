//! Sums over a factor whose columns are distributed over the processes of an MPI group.
//!
//! Each process holds its own columns as an ordinary
//! [`WideMatrix`](super::wide_matrix::WideMatrix). A kernel that sums over the columns then sums
//! over the group too, so its caller sees the sums of the whole factor.

use std::fmt;

use bytemuck::cast_slice_mut;

use super::real::Real;
use crate::group::Group;

/// Marks a matrix as one process's part of a distributed factor.
#[derive(Clone, Copy)]
pub(super) struct Sharing {
    pub group: &'static dyn Group,
    /// The number of columns of the whole factor.
    pub all_cols: usize,
}

/// If the matrix is distributed, replaces each of `numbers` by its sum over all the processes.
pub(super) fn sum_over<T: Real>(sharing: Option<Sharing>, numbers: &mut [T]) {
    match sharing.filter(|_| !numbers.is_empty()) {
        None => {}
        Some(Sharing { group, .. }) if size_of::<T>() == size_of::<f32>() => {
            group.sum_f32(cast_slice_mut(numbers));
        }
        Some(Sharing { group, .. }) => group.sum(cast_slice_mut(numbers)),
    }
}

impl PartialEq for Sharing {
    fn eq(&self, other: &Self) -> bool {
        self.all_cols == other.all_cols
    }
}

impl fmt::Debug for Sharing {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "share {} of {} columns", self.group.place(), self.all_cols)
    }
}
