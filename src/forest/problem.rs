//! The matrix Q + L that defines both the forests and the smoothing.

use rayon::prelude::*;

use crate::graph::Graph;
use crate::kernel::{Isa, parallel};

/// The diagonal of Q: finite, not negative, and positive somewhere in every component.
#[derive(Clone, Copy, Debug)]
pub enum Q<'a> {
    /// The same at every node.
    Uniform(f64),
    /// One value a node.
    PerNode(&'a [f64]),
}

impl Q<'_> {
    /// q_i
    #[inline(always)]
    pub fn at(self, node: usize) -> f64 {
        match self {
            Self::Uniform(q) => q,
            Self::PerNode(q) => q[node],
        }
    }

    /// The largest q_i.
    pub fn most(self) -> f64 {
        match self {
            Self::Uniform(q) => q,
            Self::PerNode(q) => q.iter().copied().fold(0.0, f64::max),
        }
    }

    /// The smallest q_i.
    pub fn least(self) -> f64 {
        match self {
            Self::Uniform(q) => q,
            Self::PerNode(q) => q.iter().copied().fold(f64::INFINITY, f64::min),
        }
    }
}

/// A graph with its q, and the instruction set to work on it with.
#[derive(Clone, Copy, Debug)]
pub struct Problem<'a> {
    /// The graph.
    pub graph: &'a Graph,
    /// The diagonal of Q.
    pub q: Q<'a>,
    /// The instruction set of the kernels.
    pub isa: Isa,
}

impl<'a> Problem<'a> {
    /// A problem for the best instruction set of this machine.
    pub fn new(graph: &'a Graph, q: Q<'a>) -> Self {
        Self { graph, q, isa: Isa::best() }
    }

    /// max d_i/q_i. The eigenvalues of K⁻¹ lie between 1 and 1 + twice this.
    pub fn stiffness(&self) -> f64 {
        let nodes = (0..self.graph.node_count()).into_par_iter().with_min_len(1 << 14);
        nodes.map(|node| self.graph.degree(node) / self.q.at(node)).reduce(|| 0.0, f64::max)
    }

    /// Σd_i / Σq_i: about the length of a random walk until it stops at a root.
    pub fn walk_length(&self) -> f64 {
        let nodes = self.graph.node_count();
        let [[degrees, q]] = parallel::sum((0..nodes).step_by(1 << 14), |_, first| {
            let add = |[d, q]: [f64; 2], node| [d + self.graph.degree(node), q + self.q.at(node)];
            [(first..nodes.min(first + (1 << 14))).fold([0.0; 2], add)]
        });
        if degrees == 0.0 { 0.0 } else { degrees / q }
    }
}
