//! The propagations of a model's features, errors and scores, each a fixed number of hops.

use ndarray::{Array2, ArrayView2};

use super::classifier::Classifier;
use crate::engine::hops::averaging::Averaging;
use crate::engine::hops::{HopPlan, Steps, accelerated_steps};
use crate::engine::propagation::oriented;
use crate::engine::run::Run;
use crate::{Graph, Result};

/// The share of a propagation that may be left to do, on a small graph and on a large one. A model gains next to
/// nothing from a closer one.
const TOLERANCES: [f64; 2] = [0.05, 0.125];
const MOST_HOPS: usize = 1000;
/// The tiles of a smaller graph fit the cache, so its hops are cheap, and 16 bits gain little.
const LARGE_NODES: usize = 200_000;
/// The bytes a node of the tiles.
const TILE_BYTES: u64 = 3 * 64;

/// So many steps.
#[derive(Clone, Copy)]
pub struct Walk {
    pub steps: Steps,
    pub count: usize,
}

/// Takes walks on one graph.
pub struct Walks {
    pub plan: HopPlan,
    pub run: Run,
    pub graph: Graph,
    sigma: f64,
}

impl Walks {
    /// The job holds so many `bytes` beside the tiles.
    pub fn new(classifier: &Classifier, graph: &Graph, sigma: f64, bytes: u64) -> Result<Self> {
        let (run, graph) = (Run::new(&classifier.options, graph)?, oriented(graph, sigma)?);
        let bytes = bytes + graph.node_count() as u64 * (TILE_BYTES + classifier.matrix_bytes());
        let ledger = Averaging::least_ledger(&graph, run.ledger);
        ledger.require(bytes, "a model of these nodes and classes")?;
        let plan = run.install(|| HopPlan::new(&graph, 0.0))?.within(ledger.left() - bytes);
        Ok(Self { plan, run, graph, sigma })
    }

    /// The walks whose matrices are the transposes of these, once their σ is taken from 1. `None` means these
    /// themselves.
    pub fn backward(&self) -> Result<Option<HopPlan>> {
        self.graph.is_directed().then(|| HopPlan::new(&self.graph.transposed(), 0.0)).transpose()
    }

    /// Nearly the whole propagation with this α.
    pub fn limit(&self, alpha: f64) -> Walk {
        let is_large = self.graph.node_count() >= LARGE_NODES;
        let tolerance = self.run.goal.tolerance().unwrap_or(TOLERANCES[usize::from(is_large)]);
        let is_accelerated = !self.graph.is_directed();
        let is_half = is_large && tolerance >= 1e-2;
        let count = match is_accelerated {
            true => accelerated_steps(alpha, tolerance),
            false => tolerance.log(alpha).ceil() as usize,
        };
        Walk {
            steps: Steps { sigma: self.sigma, alpha, is_accelerated, is_half },
            count: count.clamp(1, MOST_HOPS),
        }
    }

    /// The mean of each node's neighbours, unless a directed graph was asked to share its mass.
    pub fn hop(&self) -> Walk {
        let sigma = if self.graph.is_directed() { self.sigma } else { 1.0 };
        Walk {
            steps: Steps { sigma, alpha: 1.0, is_accelerated: false, ..self.limit(0.5).steps },
            count: 1,
        }
    }

    pub fn take(&self, x: ArrayView2<'_, f32>, walk: Walk) -> Result<Array2<f32>> {
        Ok(self.plan.take(x, walk.steps, walk.count, &self.run)?.0)
    }
}
