//! A factor whose columns are dealt out over the processes of a group.
//!
//! Each holds its own as ordinary [`WideMatrix`](super::wide_matrix::WideMatrix). Whatever is summed over their
//! columns is then summed over the group too, so the code above sees the sums of the whole factor.

use std::fmt;

use bytemuck::cast_slice_mut;

use super::real::Real;
use crate::group::Group;

#[derive(Clone, Copy)]
pub(super) struct Sharing {
    pub group: &'static dyn Group,
    pub all_cols: usize,
}

/// Adds to each number the other processes', if there are any.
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
