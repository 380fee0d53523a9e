//! What one outer iteration reports.

#[derive(Clone, Copy, Debug, Default)]
pub struct Step {
    pub inner_iterations: u64,
    /// Whether the method did less than it could, for example because its inner tolerance was still
    /// loose. A small gain then says nothing about convergence.
    pub held_back: bool,
    /// Whether the step's products were in the GPU's reduced precision, TF32. Its errors then
    /// cannot be compared with those of other steps.
    pub used_tf32: bool,
    /// Whether the problem is convex and its optimum has been reached.
    pub solved: bool,
    /// Han's (4.1), in the user's units, when the stopping rule asks for it.
    pub approximate_gradient_norm: Option<f64>,
}

impl Step {
    pub fn inner(inner_iterations: u64) -> Self {
        Self { inner_iterations, ..Self::default() }
    }
}
