//! The propagations of a model's features, errors and scores, each a fixed number of hops.

use ndarray::{Array2, ArrayView2};

use super::argmax::Argmax;
use super::classified::Classified;
use super::classifier::Classifier;
use crate::engine::assemble::row;
use crate::engine::hops::averaging::Averaging;
use crate::engine::hops::{HopPlan, Steps, accelerated_steps};
use crate::engine::propagation::oriented;
use crate::engine::run::Run;
use crate::kernel::parallel::{self, Lazy};
use crate::{Graph, Result};

/// The share of a propagation that may be left to do, on a small, a middling and a large graph. A model gains
/// nothing on average from a closer one, but a small test set shows every changed node.
const TOLERANCES: [f64; 3] = [1e-3, 0.05, 0.125];
const SMALL_NODES: usize = 10_000;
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

/// Takes the walks of a classifier on one graph.
pub struct Walks {
    pub classifier: Classifier,
    pub plan: HopPlan,
    /// The plan of the transposed graph, if that is another.
    backward: Lazy<HopPlan>,
    pub run: Run,
    pub graph: Graph,
    sigma: f64,
}

impl Walks {
    /// The job holds so many `bytes` beside the tiles.
    pub fn new(classifier: Classifier, graph: &Graph, bytes: u64) -> Result<Self> {
        let sigma = classifier.hold.sigma_on(graph);
        let (run, graph) = (Run::new(&classifier.options, graph)?, oriented(graph, sigma)?);
        let bytes = bytes + graph.node_count() as u64 * (TILE_BYTES + classifier.matrix_bytes());
        let ledger = Averaging::least_ledger(&graph, run.ledger);
        ledger.require(bytes, "a model of these nodes and classes")?;
        let plan = run.install(|| HopPlan::new(&graph, 0.0, ledger.left() - bytes))?;
        Ok(Self { classifier, plan, backward: Lazy::default(), run, graph, sigma })
    }

    /// Nearly the whole propagation with this α.
    pub fn limit(&self, alpha: f64) -> Walk {
        let is_large = self.graph.node_count() >= LARGE_NODES;
        let size = usize::from(self.graph.node_count() >= SMALL_NODES) + usize::from(is_large);
        let tolerance = self.run.goal.tolerance().unwrap_or(TOLERANCES[size]);
        let is_accelerated = !self.graph.is_directed();
        let is_half = is_large && tolerance >= 1e-2;
        let count = match is_accelerated {
            true => accelerated_steps(alpha, tolerance),
            false => tolerance.log(alpha).ceil() as usize,
        };
        let steps = Steps { sigma: self.sigma, alpha, is_accelerated, is_half };
        Walk { steps, count: count.clamp(1, MOST_HOPS) }
    }

    /// The mean of each node's neighbours, unless a directed graph was asked to share its mass.
    pub fn hop(&self) -> Walk {
        let sigma = if self.graph.is_directed() { self.sigma } else { 1.0 };
        let steps = Steps { sigma, alpha: 1.0, is_accelerated: false, ..self.limit(0.5).steps };
        Walk { steps, count: 1 }
    }

    pub fn take(&self, x: ArrayView2<'_, f32>, walk: Walk) -> Result<Array2<f32>> {
        Ok(self.plan.take(x, walk.steps, walk.count, &self.run)?.0)
    }

    /// Multiplies by the transpose of a walk's matrix.
    pub fn take_back(&self, x: ArrayView2<'_, f32>, walk: Walk) -> Result<Array2<f32>> {
        let transposed = || HopPlan::new(&self.graph.transposed(), 0.0, u64::MAX);
        let plan = match self.graph.is_directed() {
            true => self.backward.get_or_try(transposed)?,
            false => &self.plan,
        };
        let steps = Steps { sigma: 1.0 - walk.steps.sigma, ..walk.steps };
        Ok(plan.take(x, steps, walk.count, &self.run)?.0)
    }

    /// The classes that a model's scores give, which was propagated with this α.
    pub fn decide(&self, scores: &Array2<f32>, given: &[(u32, u32)], alpha: f64) -> Classified {
        let best = parallel::tabulate(scores.nrows(), |node| Argmax::of(row(scores, node)));
        Classified {
            scores: self.classifier.keeps_scores.then(|| scores.mapv(f64::from)),
            mu: self.classifier.hold.given_mu().or(Some(2.0 * (1.0 - alpha) / alpha)),
            sigma: Some(self.sigma),
            ..Classified::of_best(best.into_iter().map(|best| Some(best.widened())), given)
        }
    }
}
