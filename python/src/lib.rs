//! The native half of the Python package. It takes arrays that `python/rsforest` has already
//! checked and put in node order.

mod graph;
mod interrupt;
mod jobs;
mod options;
mod signals;
mod sums;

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
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
