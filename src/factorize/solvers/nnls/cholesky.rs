//! The Cholesky factor of a principal submatrix, to which indices can be added and removed.
//!
//! LAPACK has no such updates, and at these sizes a call costs more than the arithmetic.

use ndarray::Array2;

use super::columns::dot;

/// If an index's pivot is below this share of its diagonal entry, it counts as linearly dependent
/// on the members.
pub(super) const DEPENDENT: f64 = 1e-12;

#[derive(Clone)]
pub struct Cholesky {
    size: usize,
    /// The indices, in the order of the factor's rows.
    members: Vec<usize>,
    /// L in row-major order, with rows `size` numbers apart.
    lower: Vec<f64>,
    work: Vec<f64>,
}

impl Cholesky {
    pub fn new(size: usize) -> Self {
        Self { size, members: Vec::new(), lower: vec![0.0; size * size], work: vec![0.0; size] }
    }

    pub fn members(&self) -> &[usize] {
        &self.members
    }

    /// Factorizes afresh over the `chosen` indices. Returns false if any had to be left out as
    /// dependent. A solution then still minimises the quadratic, with those variables at zero.
    pub fn factorize(&mut self, q: &Array2<f64>, chosen: impl Fn(usize) -> bool) -> bool {
        self.members.clear();
        (0..self.size).filter(|&index| chosen(index)).filter(|&index| !self.add(q, index)).count()
            == 0
    }

    /// Adds `index` to the members. Returns false, and changes nothing, if it depends on them.
    pub fn add(&mut self, q: &Array2<f64>, index: usize) -> bool {
        let count = self.members.len();
        let (earlier, new) = self.lower.split_at_mut(count * self.size);
        for (at, (row, &member)) in earlier.chunks(self.size).zip(&self.members).enumerate() {
            new[at] = (q[[index, member]] - dot(&row[..at], new)) / row[at];
        }
        let pivot = q[[index, index]] - dot(&new[..count], new);
        let independent = pivot > DEPENDENT * q[[index, index]].abs();
        if independent {
            new[count] = pivot.sqrt();
            self.members.push(index);
        }
        independent
    }

    /// Removes the member at `position`, and restores the triangle with Givens rotations.
    pub fn remove(&mut self, position: usize) {
        let (size, count) = (self.size, self.members.len() - 1);
        self.members.remove(position);
        self.lower.copy_within((position + 1) * size..(count + 1) * size, position * size);
        for at in position..count {
            let (a, b) = (self.lower[at * size + at], self.lower[at * size + at + 1]);
            let length = a.hypot(b);
            let (cos, sin) = (a / length, b / length);
            for row in self.lower[at * size..count * size].chunks_mut(size) {
                (row[at], row[at + 1]) =
                    (cos * row[at] + sin * row[at + 1], cos * row[at + 1] - sin * row[at]);
            }
        }
    }

    /// The diagonal entry of L at `position`. It is the length of the part of that member's vector
    /// that is orthogonal to those before it.
    pub fn pivot(&self, position: usize) -> f64 {
        self.lower[position * self.size + position]
    }

    /// The diagonal of the inverse of the members' submatrix, in the order of the members.
    pub fn inverse_diagonal(&self) -> Vec<f64> {
        let count = self.members.len();
        let mut column = vec![0.0; count];
        let entry = |first: usize| {
            for at in first..count {
                let row = &self.lower[at * self.size..][first..=at];
                let known = dot(&row[..at - first], &column[first..]);
                column[at] = (f64::from(at == first) - known) / row[at - first];
            }
            dot(&column[first..], &column[first..])
        };
        (0..count).map(entry).collect()
    }

    /// Solves for the members' variables, and sets the others to zero.
    pub fn solve(&mut self, right: &[f64], solution: &mut [f64]) {
        let Self { size, members, lower, work } = self;
        let rows = || lower.chunks(*size).zip(&*members).enumerate();
        for (at, (row, &member)) in rows() {
            work[at] = (right[member] - dot(&row[..at], work)) / row[at];
        }
        solution.fill(0.0);
        for (at, (row, &member)) in rows().rev() {
            let value = work[at] / row[at];
            work[..at].iter_mut().zip(row).for_each(|(sum, entry)| *sum -= entry * value);
            solution[member] = value;
        }
    }
}
