//! The matrix Q + L that defines both the forests and the smoothing.

use std::sync::Arc;

use crate::graph::Graph;
use crate::kernel::{Isa, parallel};

/// The diagonal of Q: finite, not negative, and positive somewhere in every component.
#[derive(Clone, Copy, Debug)]
pub enum Q<'a> {
    /// The same at every node.
    Uniform(f64),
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

    /// The one value, or that of each node.
    pub fn values(&self) -> &[f64] {
        match self {
            Self::Uniform(q) => std::slice::from_ref(q),
            Self::PerNode(q) => q,
        }
    }

    /// The largest q_i.
    pub fn most(self) -> f64 {
        self.values().iter().copied().fold(0.0, f64::max)
    }

    /// The smallest q_i.
    pub fn least(self) -> f64 {
        self.values().iter().copied().fold(f64::INFINITY, f64::min)
    }
}

/// Refuses a q outside the range in which the squares of residuals neither overflow nor vanish.
pub fn check_q(q: f64) -> crate::Result<()> {
    match (1e-60..=1e60).contains(&q) {
        true => Ok(()),
        false => Err(crate::Error::invalid(format!(
            "q is {q:?}; it must be a positive, finite number, from 1e-60 to 1e60"
        ))),
    }
}

/// A [`Q`] that holds its values.
#[derive(Clone, Debug)]
pub enum OwnedQ {
    /// The same at every node.
    Uniform(f64),
    PerNode(Arc<Vec<f64>>),
}

impl OwnedQ {
    pub fn view(&self) -> Q<'_> {
        match self {
            Self::Uniform(q) => Q::Uniform(*q),
            Self::PerNode(q) => Q::PerNode(q),
        }
    }
}

/// A graph with its q, and the instruction set to work on it with.
#[derive(Clone, Copy, Debug)]
pub struct Problem<'a> {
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

    /// Δ_i = q_i + d_i, the diagonal of Q + L.
    #[inline(always)]
    pub fn diagonal(&self, node: usize) -> f64 {
        self.q.at(node) + self.graph.degree(node)
    }

    /// max d_i/q_i. The eigenvalues of K⁻¹ lie between 1 and 1 + twice this.
    pub fn stiffness(&self) -> f64 {
        let ratio = |node| self.graph.degree(node) / self.q.at(node);
        parallel::largest(self.graph.node_count(), 1 << 14, ratio)
    }

    /// Σd_i / Σq_i: about the length of a random walk until it stops at a root.
    pub fn walk_length(&self) -> f64 {
        let terms = |node| [self.graph.degree(node), self.q.at(node)];
        let [degrees, q] = parallel::sums(self.graph.node_count(), terms);
        if degrees == 0.0 { 0.0 } else { degrees / q }
    }
}
