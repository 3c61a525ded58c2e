//! Where a complete Cholesky factor has entries. That depends on the graph alone.

use std::ops::Range;
use std::sync::Arc;

use crate::Result;
use crate::graph::Graph;
use crate::graph::ordering::Order;
use crate::kernel::Buffer;
use crate::monitor::Monitor;

const NONE: u32 = u32::MAX;

/// The order of elimination, and the size of each column of the factor. Columns are counted in
/// that order.
#[derive(Clone, Debug)]
pub struct Pattern {
    pub order: Arc<Order>,
    /// The elimination tree: the row of each column's first entry.
    pub(super) parents: Vec<u32>,
    /// Where each column's entries start, and where the last one's end.
    pub(super) starts: Vec<usize>,
}

impl Pattern {
    /// `None` as soon as the factor is seen to have more than `most_entries` entries.
    pub fn of(graph: &Graph, most_entries: usize, monitor: &Monitor) -> Result<Option<Self>> {
        let Some(order) = Order::minimum_fill(graph, most_entries, &|| monitor.check())? else {
            return Ok(None);
        };
        let nodes = graph.node_count();
        let (mut parents, mut starts) = (vec![NONE; nodes], vec![0; nodes + 1]);
        let (mut visited_by, mut entries) = (vec![NONE; nodes], 0);
        for row in 0..nodes {
            visit_row(graph, &order, row, &mut visited_by, |column| {
                starts[column + 1] += 1;
                entries += 1;
                parents[column] = parents[column].min(row as u32);
                parents[column]
            });
            monitor.check()?;
            if entries > most_entries {
                return Ok(None);
            }
        }
        (0..nodes).for_each(|column| starts[column + 1] += starts[column]);
        Ok(Some(Self { order: Arc::new(order), parents, starts }))
    }

    /// This pattern, for the graph with its nodes moved to their positions.
    pub fn renumbered(&self) -> Self {
        let order = Arc::new(Order::identity(self.parents.len()));
        Self { order, ..self.clone() }
    }

    /// The entries below the diagonal.
    pub fn entries(&self) -> usize {
        self.starts[self.parents.len()]
    }

    /// The multiplications that factoring takes.
    pub fn work(&self) -> f64 {
        self.starts.windows(2).map(|ends| ((ends[1] - ends[0]) as f64).powi(2) / 2.0).sum()
    }

    #[inline]
    pub(super) fn column(&self, column: usize) -> Range<usize> {
        self.starts[column]..self.starts[column + 1]
    }

    /// The node of every entry, in the order of elimination within each column.
    pub(super) fn list_entries(&self, graph: &Graph) -> Buffer<u32> {
        let mut listed = Buffer::zeroed(self.entries());
        let nodes = &mut listed[..];
        let (mut next, mut visited_by) = (self.starts.clone(), vec![NONE; self.parents.len()]);
        for (row, &node) in self.order.nodes.iter().enumerate() {
            visit_row(graph, &self.order, row, &mut visited_by, |column| {
                nodes[next[column]] = node;
                next[column] += 1;
                self.parents[column]
            });
        }
        listed
    }
}

/// A row has entries on the paths up the tree from its earlier neighbours. `visit` sees each such
/// column once, and returns its parent.
#[inline]
fn visit_row(
    graph: &Graph,
    order: &Order,
    row: usize,
    visited_by: &mut [u32],
    mut visit: impl FnMut(usize) -> u32,
) {
    for &neighbour in graph.neighbours(order.nodes[row] as usize) {
        let mut column = order.positions[neighbour as usize] as usize;
        while column < row && std::mem::replace(&mut visited_by[column], row as u32) != row as u32 {
            column = visit(column) as usize;
        }
    }
}
