//! The native half of the Python package. It takes arrays that `python/rsforest` has already
//! checked and put in node order.

mod graph;
mod interrupt;
mod jobs;
mod neighbours;
mod options;
mod signals;
mod sums;
mod table;
mod wording;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::graph::Graph;
    #[pymodule_export]
    use crate::jobs::{
        Prepared, choice_columns, choose_q, classify, classify_with_features, largest, logdet,
        smooth, solve_classes, trace, variance,
    };

    #[pymodule_export]
    use crate::neighbours::nearest;
    #[pymodule_export]
    use crate::table::Table;

    /// Runs the command, and ends the process.
    #[pyo3::pyfunction]
    fn run_command(arguments: Vec<std::ffi::OsString>) {
        rsforest::internal::run_command(arguments)
    }

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
