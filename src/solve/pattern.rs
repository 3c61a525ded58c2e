//! Where a complete Cholesky factor has entries. That depends on the graph alone, as do the
//! branches of its elimination tree, which threads can take side by side.

use std::ops::Range;
use std::sync::Arc;

use crate::Result;
use crate::graph::Graph;
use crate::graph::ordering::Order;
use crate::kernel::Buffer;
use crate::monitor::Monitor;

const NONE: u32 = u32::MAX;
/// A branch with less work than this, in multiplications, is not worth a task.
const LEAST_WORK: f64 = 2e5;
/// What a column costs whatever its length.
const COLUMN_WORK: f64 = 200.0;

/// The order of elimination, and the size of each column of the factor. Columns are counted in
/// that order.
#[derive(Clone, Debug)]
pub struct Pattern {
    pub order: Arc<Order>,
    /// The elimination tree: the row of each column's first entry.
    pub(super) parents: Vec<u32>,
    /// Where each column's entries start, and where the last one's end.
    pub(super) starts: Vec<usize>,
    pub(super) branch: Branch,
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
        let branch = Branch::whole(&parents, &starts);
        Ok(Some(Self { order: Arc::new(order), parents, starts, branch }))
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

/// Consecutive columns, which no earlier column has an entry in.
#[derive(Clone, Debug, Default)]
pub struct Branch {
    pub columns: Range<usize>,
    /// Branches within these columns, in order. Each has at most half of the work. The other columns wait for them.
    pub parts: Vec<Branch>,
}

/// What the cutting needs to know of a tree.
struct Tree {
    /// The work before each column.
    work: Vec<f64>,
    /// The first column of each one's subtree, if that is consecutive.
    firsts: Vec<Option<u32>>,
}

impl Branch {
    /// All columns, from the parent of each and from where its entries start.
    fn whole(parents: &[u32], starts: &[usize]) -> Self {
        let count = parents.len();
        let mut tree = Tree { work: vec![0.0; count + 1], firsts: Vec::with_capacity(count) };
        // The lowest column and the size of each subtree.
        let mut subtrees = Vec::from_iter((0..count as u32).map(|column| (column, 1)));
        for (column, &parent) in parents.iter().enumerate() {
            let (len, (lowest, size)) = (starts[column + 1] - starts[column], subtrees[column]);
            tree.work[column + 1] = tree.work[column] + COLUMN_WORK + (len as f64).powi(2) / 2.0;
            tree.firsts.push((lowest + size == column as u32 + 1).then_some(lowest));
            if let Some(above) = subtrees.get_mut(parent as usize) {
                *above = (above.0.min(lowest), above.1 + size);
            }
        }
        tree.cut(0..count)
    }

    /// The columns that are in none of its parts, in order.
    pub fn trunk(&self) -> impl Iterator<Item = usize> {
        let starts = self.parts.iter().map(|part| part.columns.end);
        let ends = self.parts.iter().map(|part| part.columns.start);
        (std::iter::once(self.columns.start).chain(starts))
            .zip(ends.chain([self.columns.end]))
            .flat_map(|(start, end)| start..end)
    }
}

impl Tree {
    fn cut(&self, columns: Range<usize>) -> Branch {
        let work = |columns: Range<usize>| self.work[columns.end] - self.work[columns.start];
        let (half, mut end) = (work(columns.clone()) / 2.0, columns.end);
        let mut parts = Vec::<Range<usize>>::new();
        while end > columns.start && half >= LEAST_WORK {
            let first = self.firsts[end - 1].map(|first| first as usize);
            let Some(first) = first.filter(|&first| work(first..end) <= half) else {
                end -= 1;
                continue;
            };
            let joined = parts.pop_if(|next| next.start == end && work(first..next.end) <= half);
            parts.push(first..joined.map_or(end, |next| next.end));
            end = first;
        }
        parts.retain(|part| work(part.clone()) >= LEAST_WORK);
        Branch { columns, parts: parts.into_iter().rev().map(|part| self.cut(part)).collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the columns in the order in which one thread would take them.
    fn check(branch: &Branch, parents: &[u32]) -> Vec<usize> {
        let leads_in = |&parent: &u32| branch.columns.contains(&(parent as usize));
        assert!(!parents[..branch.columns.start].iter().any(leads_in));
        let parts = branch.parts.iter().flat_map(|part| check(part, parents));
        parts.chain(branch.trunk()).collect()
    }

    #[test]
    fn branches_need_no_other_column_and_cover_each_once() {
        let graph = crate::generate::grid(150, 150).unwrap();
        let pattern = Pattern::of(&graph, usize::MAX, &Monitor::default()).unwrap().unwrap();
        let mut columns = check(&pattern.branch, &pattern.parents);
        columns.sort_unstable();
        assert!(columns.into_iter().eq(0..graph.node_count()));
        assert!(pattern.branch.trunk().count() < graph.node_count() / 4);
    }
}
