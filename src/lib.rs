//! Smooths many signals on a large graph, and classifies its nodes from a few labels, with random
//! spanning forests.
//!
//! ```
//! use rsforest::{Smoother, generate, ndarray::Array2};
//!
//! let graph = generate::grid(100, 100)?;
//! let noisy = Array2::from_shape_fn((10_000, 16), |(node, column)| ((node * column) % 7) as f32);
//!
//! // By budget: 32 forests and one gradient step. The result is unbiased, and says how right it is.
//! let quick = Smoother::new(0.5).forests(32).run(&graph, noisy.view())?;
//! assert!(quick.report.unbiased && quick.report.error_estimate.unwrap() < 0.05);
//!
//! // By accuracy: the relative error of every column is at most 1e-4.
//! let close = Smoother::new(0.5).tolerance(1e-4).run(&graph, noisy.view())?;
//! assert_eq!(close.values.dim(), (10_000, 16));
//! # Ok::<(), rsforest::Error>(())
//! ```
//!
//! Start from [`Graph`], [`Smoother`] and [`Classifier`]. The default feature `cli` adds the
//! `rsforest` command; turn it off for a light build of the library.

mod engine;
mod error;
mod estimate;
mod forest;
#[cfg(feature = "io")]
mod format;
mod graph;
mod kernel;
#[cfg(feature = "io")]
mod load;
mod monitor;
#[cfg(feature = "cli")]
mod plot;
mod solve;
mod system;
mod task;

pub use engine::report::{Choice, Report, Seconds, Trial};
pub use engine::settings::{Method, Precision};
pub use error::{Error, Result};
pub use estimate::{Corrected, Estimator, GradientStep, Operator, Step};
pub use graph::Graph;
#[cfg(feature = "knn")]
pub use graph::knn::Knn;
pub use monitor::Progress;
pub use task::classify::classifier::{Classified, Classifier};
pub use task::smooth::partitions::{Forest, Partitions};
pub use task::smooth::smoother::{Real, Smoothed, Smoother};
pub use task::trace::Trace;
pub use {ndarray, sprs};

/// Seeded synthetic graphs, and signals to go with them.
///
/// ```
/// use rsforest::generate;
///
/// let graph = generate::barabasi_albert(1000, 10, 1)?;
/// assert_eq!(graph.edge_count(), 9900);
/// # Ok::<(), rsforest::Error>(())
/// ```
pub mod generate {
    pub use crate::graph::generate::*;
    pub use crate::task::synthetic::*;
}

/// The engine's parts, for the command, the benchmarks and the tests. They are no part of the
/// stable interface, and change without notice.
#[doc(hidden)]
pub mod internal {
    pub mod estimate {
        pub use crate::estimate::*;
    }
    pub mod forest {
        pub use crate::forest::*;
    }
    pub mod graph {
        pub use crate::graph::*;
    }
    #[cfg(feature = "io")]
    pub mod io {
        pub use crate::format::graph_options::{GraphFormat, GraphOptions};
        pub use crate::format::graph_writer::GraphOutput;
        pub use crate::format::input::source::{Source, extension};
        pub use crate::format::messages::{counted, printable, quoted};
        pub use crate::format::npy::Npy;
        pub use crate::format::output::{
            panels::Panels, record::OutputFormat, row_order::OrderedNodes, writer::Output,
        };
        pub use crate::format::table::{Layout, Separator};
        pub use crate::graph::import::memory_budget::MemoryBudget;
        pub use crate::load::{
            account::Account,
            arrays::open as open_array,
            graph::{import, read_graph},
            join_by_id::NodeIndex,
            labels::Labels,
            node_table::TableOptions,
            points::Points,
            signals::{Signals, default_names},
        };
        #[cfg(feature = "cli")]
        pub mod plot {
            pub use crate::plot::*;
        }
    }
    pub mod kernel {
        pub use crate::kernel::*;
    }
    #[cfg(feature = "cli")]
    pub mod shard {
        pub use crate::engine::shard::*;
    }
    pub mod solve {
        pub use crate::solve::*;
    }
    pub mod memory {
        pub use crate::system::memory::*;
    }
    pub use crate::engine::{partial_sums, settings::Settings};
    pub use crate::monitor::{Listener, Monitor};
    pub use crate::system::atomic_file::AtomicFile;
    pub use crate::system::{destination::Destination, draft};
    pub use crate::task::classify::accuracy::*;
    pub use crate::task::smooth::choose_q::columns_for_choice;
}
