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

mod error;
mod estimate;
mod forest;
mod graph;
#[cfg(feature = "io")]
mod io;
mod kernel;
#[cfg(feature = "cli")]
mod relay;
mod solve;
mod system;
mod task;
mod watch;

pub use error::{Error, Result};
pub use estimate::{Corrected, Estimator, GradientStep, Operator, Step};
pub use graph::Graph;
#[cfg(feature = "knn")]
pub use graph::knn::Knn;
pub use task::{
    Choice, Classified, Classifier, Forest, Method, Partitions, Precision, Real, Report, Seconds,
    Smoothed, Smoother, Trace, Trial,
};
pub use watch::Progress;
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
        pub use crate::io::*;
    }
    pub mod kernel {
        pub use crate::kernel::*;
    }
    #[cfg(feature = "cli")]
    pub mod relay {
        pub use crate::relay::*;
    }
    pub mod solve {
        pub use crate::solve::*;
    }
    pub mod memory {
        pub use crate::system::memory::*;
    }
    pub use crate::system::atomic_file::AtomicFile;
    pub use crate::system::{destination::Destination, draft};
    pub use crate::task::evaluate::*;
    pub use crate::task::{Settings, columns_for_choice, ledger};
    pub use crate::watch::{Listener, Watch};
}
