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
//! Start from [`Graph`], [`Smoother`], [`Model`] and [`Classifier`]. The default feature `cli` adds the
//! `rsforest` command; turn it off for a light build of the library.

// A build with fewer features leaves some helpers unused. The one with all of them finds what is really dead.
#![cfg_attr(not(feature = "python"), allow(dead_code, unused_imports))]

#[cfg(feature = "cli")]
extern crate self as rsforest;

#[cfg(feature = "cli")]
mod command;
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
mod messages;
mod monitor;
#[cfg(feature = "knn")]
mod neighbours;
#[cfg(feature = "cli")]
mod plot;
#[cfg(feature = "python")]
mod python;
mod solve;
mod system;
mod task;
mod terms;
#[cfg(test)]
#[path = "../tests/internal/instruction_sets.rs"]
mod tests;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub use command::main as run_command;
pub use engine::diagonal::Variance;
pub use engine::hops::HopPanel;
pub use engine::model::{Boundary, family::Family, posterior::Estimates};
pub use engine::options::{Method, Precision};
pub use engine::propagation::Propagation;
pub use engine::report::{Choice, DiagonalReport, Outlier, Report, Seconds, Trial};
pub use engine::smoothed::Smoothed;
pub use engine::source::ColumnSource;
pub use error::{Error, Result};
pub use estimate::{Corrected, Estimator, GradientStep, Operator, Step};
pub use graph::Graph;
pub use monitor::Progress;
#[cfg(feature = "knn")]
pub use neighbours::{Knn, Metric, Neighbours};
pub use solve::Candidate;
pub use task::calls::{classify, pagerank, smooth};
pub use task::classify::accuracy::{Accuracy, sample_per_class};
pub use task::classify::classified::{Classified, ModelChoice};
pub use task::classify::classifier::Classifier;
pub use task::classify::run::Inputs;
pub use task::fit::{fitted::Fit, model::Model};
pub use task::hops::Hops;
pub use task::inverse::{LogDet, Trace};
pub use task::largest::Largest;
pub use task::significance::Significance;
pub use task::smooth::partitions::{Forest, Partitions};
pub use task::smooth::prepared::Prepared;
pub use task::smooth::run::Real;
pub use task::smooth::smoother::Smoother;
pub use {half, ndarray, sprs};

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

/// Reads and writes graphs, signals and labels by the command's rules. It needs the feature `io`.
///
/// A job reads its graph, and makes a [`NodeIndex`](io::NodeIndex) of it. Each table is joined to
/// that by id, and may add isolated nodes. The finished index gives the graph to work on.
///
/// ```
/// use rsforest::Smoother;
/// use rsforest::io::{MatrixWriter, NodeIndex, Output, Signals, Source, read_graph};
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("smooth.csv");
///
/// let (graph, _) = read_graph(Source::open("examples/street/roads.csv")?, &Default::default())?;
/// let mut index = NodeIndex::new(graph);
/// let source = Source::open("examples/street/sensors.csv")?;
/// let (signals, _) = Signals::read(source, &Default::default(), &mut index)?;
/// let nodes = index.finish()?;
///
/// let output = Output::create(Some(&path), false)?;
/// let mut writer = MatrixWriter::<f64>::new(output, &nodes, &["place", "morning", "noon"], false);
/// Smoother::new(1.0).stream(&nodes.graph, &signals.joined(&index), &mut |first, panel| {
///     writer.put(first, panel.values.view())
/// })?;
/// writer.finish()?.commit()?;
/// assert!(std::fs::read_to_string(&path).unwrap().contains("\nharbour,12.4"));
/// # Ok::<(), rsforest::Error>(())
/// ```
#[cfg(feature = "io")]
pub mod io {
    pub use crate::engine::shard::Merge;
    pub use crate::format::graph_options::{Arcs, GraphFormat, GraphOptions};
    pub use crate::format::graph_writer::GraphOutput;
    pub use crate::format::input::source::Source;
    pub use crate::format::output::{
        panels::MatrixWriter, row_order::OrderedNodes, writer::Output,
    };
    pub use crate::format::table::{Layout, MissingIds, Separator};
    pub use crate::graph::build::{Cleanup, Duplicates};
    pub use crate::graph::import::numbering::NodeOrder;
    pub use crate::load::{
        graph::{import, read_graph},
        join_by_id::NodeIndex,
        labels::Labels,
        points::Points,
        read_summary::Account,
        signal_panels::JoinedSignals,
        signals::Signals,
        table_options::{SignalPurpose, TableOptions},
    };
}
