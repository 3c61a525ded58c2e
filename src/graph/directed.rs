//! Directed graphs. Row i lists the arcs that leave node i, and L = D − W has the out-degrees.

use super::{Graph, validate};
use crate::kernel::Buffer;
use crate::terms::{DIRECTED, UNDIRECTED};
use crate::{Error, Result};

/// How the rows of a graph are meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Each edge is in the rows of both its ends.
    Undirected,
    /// The system is Q + L: a node takes from those that it points to.
    Forward,
    /// The system is Q + Lᵀ: mass follows the arcs. The rows and the forests stay the same.
    Transposed,
}

impl Direction {
    pub(super) fn of_rows(is_directed: bool) -> Self {
        if is_directed { Self::Forward } else { Self::Undirected }
    }
}

impl Graph {
    /// This graph as an undirected one, if every arc has its reverse with the same weight.
    pub(crate) fn undirected_if_symmetric(self) -> Self {
        let weights = self.is_weighted().then(|| self.weights());
        match validate::rows(&self.offsets, &self.targets, weights, None, false) {
            Ok(()) => Self { direction: Direction::Undirected, ..self },
            Err(_) => self,
        }
    }

    /// Fails if a walk would go against arcs that the graph's source declared.
    pub(crate) fn check_arcs_are_kept(&self) -> Result<()> {
        let message = format!(
            "this graph was made from arcs and has lost their directions, so a walk would go against them; make it again with {DIRECTED}, or with {UNDIRECTED} to walk both ways"
        );
        if self.origin.has_lost_arcs { Err(Error::invalid(message)) } else { Ok(()) }
    }

    /// Builds a directed graph on the nodes `0..nodes` from `(tail, head, weight)` triples. Of a
    /// repeated arc the largest weight stands.
    ///
    /// ```
    /// use rsforest::{Graph, Smoother, ndarray::array};
    ///
    /// // A node takes from those that it points to.
    /// let arc = Graph::from_arcs(2, [(0, 1, 1.0)])?;
    /// let x = Smoother::new(1.0).tolerance(1e-9).run(&arc, array![[0.0_f64], [4.0]].view())?.values;
    /// assert!((x[[0, 0]] - 2.0).abs() < 1e-8 && (x[[1, 0]] - 4.0).abs() < 1e-8);
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn from_arcs(
        nodes: usize,
        arcs: impl IntoIterator<Item = (u32, u32, f64)>,
    ) -> Result<Self> {
        Ok(Self::from_listed_edges(nodes, arcs, true)?.0)
    }

    /// Whether the edges are arcs.
    pub fn is_directed(&self) -> bool {
        self.direction != Direction::Undirected
    }

    /// The same rows, standing for the transposed system. An undirected graph is its own transpose.
    pub(crate) fn transposed(&self) -> Self {
        let direction = if self.is_directed() { Direction::Transposed } else { self.direction };
        Self { direction, ..self.clone() }
    }

    pub(crate) fn is_transposed(&self) -> bool {
        self.direction == Direction::Transposed
    }

    /// A graph whose row i lists the nodes that take from node i in this graph's system.
    pub(crate) fn receivers(&self) -> Result<Self> {
        if self.direction == Direction::Forward { self.reversed() } else { Ok(self.clone()) }
    }

    /// A graph whose row i lists the nodes that node i takes from.
    pub(crate) fn givers(&self) -> Result<Self> {
        if self.is_transposed() { self.reversed() } else { Ok(self.clone()) }
    }

    fn reversed(&self) -> Result<Self> {
        let nodes = self.node_count();
        // Counted two places on, each start then moves along its row to the start of the next.
        let mut offsets = vec![0_u64; nodes + 2];
        self.targets.iter().for_each(|&head| offsets[head as usize + 2] += 1);
        (2..nodes + 2).for_each(|node| offsets[node] += offsets[node - 1]);
        let mut tails = Buffer::zeroed(self.targets.len());
        let mut weights = Buffer::zeroed(self.weights().len());
        let (tail_slots, weight_slots) = (&mut tails[..], &mut weights[..]);
        for tail in 0..nodes {
            for (head, weight) in self.edges_of(tail) {
                let slot = &mut offsets[head as usize + 1];
                tail_slots[*slot as usize] = tail as u32;
                weight_slots.get_mut(*slot as usize).into_iter().for_each(|own| *own = weight);
                *slot += 1;
            }
        }
        offsets.pop();
        let weights = self.is_weighted().then(|| weights.into());
        let rows = Self::assemble(offsets.into(), tails.into(), weights, self.ids.clone())?;
        Ok(Self { direction: Direction::Forward, ..rows })
    }
}

/// Fails if the graph is directed.
pub(crate) fn require_symmetry(graph: &Graph, what: &str, remedy: &str) -> Result<()> {
    match graph.is_directed() {
        true => Err(Error::invalid(format!(
            "{what} needs symmetry, and this graph is directed; {remedy}, or read the graph as undirected"
        ))),
        false => Ok(()),
    }
}
