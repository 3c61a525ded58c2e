//! Experiment 1: the squared error of z̄ against α, with y ~ N(0, I), q = 1 and N = 10.

use rayon::prelude::*;
use rsforest::ndarray::Array2;
use rsforest::{Graph, Smoother, Step, generate};

use super::data::{exact, noise};

const FORESTS: usize = 10;

pub fn graphs() -> [(&'static str, Graph); 2] {
    let regular = generate::random_regular(1000, 20, 1).unwrap();
    [("regular", regular), ("barabasi-albert", generate::barabasi_albert(1000, 10, 1).unwrap())]
}

/// Means over the runs.
#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub alpha: Option<f64>,
    pub squared_error: f64,
}

pub struct Experiment {
    pub graph: Graph,
    pub y: Array2<f64>,
    pub exact: Array2<f64>,
    runs: u64,
}

impl Experiment {
    pub fn new(graph: Graph, runs: u64) -> Self {
        let y = noise(graph.node_count(), 1.0, 1);
        Self { exact: exact(&graph, 1.0, &y), graph, y, runs }
    }

    /// Every rule sees the same forests.
    fn run(&self, rule: Step, groups: usize) -> Outcome {
        let run = |seed| {
            let smoother = Smoother::new(1.0).forests(FORESTS).groups(groups).step(rule).seed(seed);
            let result = smoother.run(&self.graph, self.y.view()).unwrap();
            (result.report.alpha.map(|alpha| alpha[0]), (result.values - &self.exact).pow2().sum())
        };
        let (alphas, errors): (Vec<_>, Vec<_>) = (0..self.runs).into_par_iter().map(run).unzip();
        let (alpha, runs) = (alphas.into_iter().sum::<Option<f64>>(), self.runs as f64);
        Outcome {
            alpha: alpha.map(|sum| sum / runs),
            squared_error: errors.iter().sum::<f64>() / runs,
        }
    }

    pub fn fixed(&self, alpha: f64) -> Outcome {
        self.run(Step::Fixed(alpha), 1)
    }

    /// The error is a parabola in α, so three points give its lowest one.
    pub fn best_alpha(&self) -> f64 {
        let [left, middle, right] = [0.0, 0.05, 0.1].map(|alpha| self.fixed(alpha).squared_error);
        0.05 + 0.025 * (left - right) / (left - 2.0 * middle + right)
    }

    pub fn rules(&self) -> [(&'static str, Outcome); 6] {
        [
            ("none", self.run(Step::None, 1)),
            ("safe", self.run(Step::Safe, 1)),
            ("adaptive", self.run(Step::Adaptive, FORESTS)),
            ("adaptive-2-groups", self.run(Step::Adaptive, 2)),
            ("best", self.fixed(self.best_alpha())),
            ("jacobi", self.run(Step::Jacobi, 1)),
        ]
    }
}
