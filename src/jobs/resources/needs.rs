//! Decides which back ends support a job, and whether it is large enough to gain from them.

use crate::factorize::Role;
use crate::factorize::{Backend, DataSize, Need};
use crate::jobs::plan::Plan;
use crate::jobs::submission::Inputs;
use crate::kernels::{Side, Stack};

/// An MPI group is used only if each process gets this many values and lines. With fewer, the
/// all-reduces take longer than the computation.
const VALUES_WORTH_A_PROCESS: usize = 1 << 19;
const LINES_WORTH_A_PROCESS: usize = 64;
/// Starts are stacked only if V has this many bytes, and its lines this many values on average.
/// With less, making the runs wait for each other takes longer than their products do.
const BYTES_WORTH_A_STACK: usize = 4 << 20;
const LINE_WORTH_A_STACK: usize = 64;

impl Plan {
    /// Whether the job should be distributed over an MPI group with this many processes.
    pub fn suits_mpi_group(&self, processes: usize, inputs: &Inputs) -> bool {
        let v = &inputs[&Role::Matrix];
        let values = if v.sparse { v.nonzeros } else { v.rows * v.cols };
        let is_large = values >= processes * VALUES_WORTH_A_PROCESS
            && v.rows.max(v.cols) >= processes * LINES_WORTH_A_PROCESS;
        (self.stream || is_large) && self.first_unsupported(Backend::Mpi, inputs).is_none()
    }

    /// How many of the job's starts at this rank should be stacked, to share their products with V
    /// on the CPU. 1 means that each runs alone.
    pub fn starts_in_a_stack(&self, inputs: &Inputs, rank: usize) -> usize {
        let size = self.size_as_fitted(inputs);
        let (values, bytes_each) =
            size.entries.map_or((size.rows * size.cols, 4), |entries| (entries, 8));
        let is_large = values * bytes_each >= BYTES_WORTH_A_STACK
            && values >= LINE_WORTH_A_STACK * (size.rows + size.cols);
        // Under a time limit the starts are not stacked, since one start that has converged is
        // worth more than several that have not.
        let gains = is_large
            && self.fit.max_seconds().is_none()
            && self.first_unsupported(Backend::Stacked, inputs).is_none();
        if gains { Stack::most_runs(size.entries.is_some(), rank) } else { 1 }
    }

    /// The first of the job's options that the back end does not support, worded for an error
    /// message.
    pub(in crate::jobs) fn first_unsupported(
        &self,
        backend: Backend,
        inputs: &Inputs,
    ) -> Option<String> {
        backend.first_unmet(self.needs(inputs))
    }

    /// Whether a whole factor is fixed.
    pub(in crate::jobs) fn is_projection(&self, inputs: &Inputs) -> bool {
        inputs.iter().any(|(role, factor)| match role {
            Role::FixedW => self.is_whole(factor.cols),
            Role::FixedH => self.is_whole(factor.rows),
            _ => false,
        })
    }

    fn needs(&self, inputs: &Inputs) -> impl Iterator<Item = Need> {
        let (v, is_projection) = (&inputs[&Role::Matrix], self.is_projection(inputs));
        let of_cells = [
            (self.leaves_cells_out(v), Need::MissingCells),
            (v.first_negative.is_some(), Need::Negatives),
        ];
        let of_input = move |role: &Role| match role {
            Role::Weights | Role::Uncertainty => Some(Need::Weights),
            Role::AllowedW | Role::AllowedH => Some(Need::Masks),
            Role::FixedW | Role::FixedH => (!is_projection).then_some(Need::PartlyFixedFactor),
            Role::Matrix | Role::W0 | Role::H0 | Role::Statistics => None,
        };
        Need::of(&self.request(), is_projection)
            .chain(of_cells.into_iter().filter_map(|(is_needed, need)| is_needed.then_some(need)))
            .chain(inputs.keys().filter_map(of_input))
    }

    /// The size of V once it has only the features that `top_features` keeps.
    pub(in crate::jobs) fn size_as_fitted(&self, inputs: &Inputs) -> DataSize {
        let v = &inputs[&Role::Matrix];
        let (samples, features) = self.study.usages().first((v.rows, v.cols));
        let kept = self.preparation.top_features.kept(features);
        let (rows, cols) =
            if self.study.usages() == Side::W { (samples, kept) } else { (kept, samples) };
        let entries = (v.nonzeros as f64 * kept as f64 / features as f64) as usize;
        DataSize {
            rows,
            cols,
            entries: (v.sparse && !self.has_weights()).then_some(entries),
            bytes: v.bytes,
            streamed: false,
            weighted: false,
            only_listed: self.has_weights(),
        }
    }
}
