//! The native half of the Python package. It joins tables to the nodes, and runs jobs on arrays that
//! `python/rsforest` has put in node order.

mod fit;
mod graph;
mod interrupt;
mod jobs;
mod join;
mod keywords;
mod neighbours;
mod signals;
mod sums;
mod table;

/// What a native function returns.
type Outcome<'py> = pyo3::PyResult<pyo3::Bound<'py, pyo3::types::PyDict>>;

/// A dictionary of these keys and values.
macro_rules! outcome {
    ($py:expr, $($key:ident: $value:expr),* $(,)?) => {{
        let outcome = pyo3::types::PyDict::new($py);
        $(outcome.set_item(stringify!($key), $value)?;)*
        Ok(outcome)
    }};
}
use outcome;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use super::fit::Fit;
    #[pymodule_export]
    use super::graph::Graph;
    #[pymodule_export]
    use super::jobs::{
        Prepared, choice_columns, choose_q, classify, column_ranks, hops, largest, logdet,
        significance, smooth, trace, variance,
    };
    #[pymodule_export]
    use super::join::{
        find_nodes, holds_matrix, is_total, join_array, join_sets, join_table, label_classes,
        length_attribute, match_names, named_ends, names_two_kinds, read_covariates, series_times,
        survey,
    };
    #[pymodule_export]
    use super::neighbours::{nearest, read_points};
    #[pymodule_export]
    use super::table::Table;

    /// Words the engine's messages for Python. The command never calls this.
    #[pyo3::pyfunction]
    fn use_python_terms() {
        crate::terms::Front::Python.announce();
    }

    /// Runs the command, and ends the process.
    #[pyo3::pyfunction]
    fn run_command(arguments: Vec<std::ffi::OsString>) {
        crate::command::main(arguments)
    }

    /// The names of the plans, from the weakest.
    #[pyo3::pyfunction]
    fn plans() -> Vec<&'static str> {
        crate::engine::report::plans()
    }

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
