//! Cuts the elimination tree of a complete factor into branches that threads can take side by side.

use std::ops::Range;

/// A branch with less work than this, in multiplications, is not worth a task.
const LEAST_WORK: f64 = 2e5;
/// What a column costs whatever its length.
const COLUMN_WORK: f64 = 200.0;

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
    pub fn whole(parents: &[u32], starts: &[usize]) -> Self {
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
    pub fn own_columns(&self) -> impl Iterator<Item = usize> {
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
            match parts.last_mut() {
                Some(next) if next.start == end && work(first..next.end) <= half => {
                    next.start = first
                }
                _ => parts.push(first..end),
            }
            end = first;
        }
        parts.retain(|part| work(part.clone()) >= LEAST_WORK);
        Branch { columns, parts: parts.into_iter().rev().map(|part| self.cut(part)).collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::Monitor;
    use crate::solve::pattern::Pattern;

    /// Returns the columns in the order in which one thread would take them.
    fn check(branch: &Branch, parents: &[u32]) -> Vec<usize> {
        let leads_in = |&parent: &u32| branch.columns.contains(&(parent as usize));
        assert!(!parents[..branch.columns.start].iter().any(leads_in));
        let parts = branch.parts.iter().flat_map(|part| check(part, parents));
        parts.chain(branch.own_columns()).collect()
    }

    #[test]
    fn branches_need_no_other_column_and_cover_each_once() {
        let graph = crate::generate::grid(150, 150).unwrap();
        let pattern = Pattern::of(&graph, usize::MAX, &Monitor::default()).unwrap().unwrap();
        let mut columns = check(&pattern.branch, &pattern.parents);
        columns.sort_unstable();
        assert!(columns.into_iter().eq(0..graph.node_count()));
        assert!(pattern.branch.own_columns().count() < graph.node_count() / 4);
    }
}
