//! What one outer iteration reports.

#[derive(Clone, Copy, Debug, Default)]
pub struct Step {
    pub inner_iterations: u64,
    /// The method held back because its inner tolerance was still loose, so a small gain says
    /// nothing about convergence.
    pub held_back: bool,
    /// Its products were in TF32, so its errors cannot be compared with those of other steps.
    pub is_rough: bool,
    /// The problem is convex, and its optimum has been reached.
    pub solved: bool,
    /// Han's (4.1), in the user's units, when the stopping rule asks for it.
    pub approximate_gradient_norm: Option<f64>,
}

impl Step {
    pub fn inner(inner_iterations: u64) -> Self {
        Self { inner_iterations, ..Self::default() }
    }
}
