//! x̄ for a Y of few entries, as from labels. Sums touch the labelled rows only, and a part with no
//! label adds nothing.

use super::{Averager, Hand};
use crate::forest::{Partition, Problem, Q};
use crate::kernel::{Float, MAX_WIDTH, Span, Tile, parallel};
use crate::monitor::{Monitor, Phase};

/// Few enough rows that their totals stay in cache while every forest adds to them.
pub(super) const ROWS_PER_TASK: usize = 512;

/// One entry of Y.
#[derive(Clone, Copy, Debug)]
pub struct Label {
    /// The row.
    pub node: usize,
    /// The column.
    pub class: usize,
    /// The value.
    pub value: f64,
}

/// Averages a one-hot Y.
#[derive(Clone, Copy, Debug)]
pub struct OneHotAverager<'a> {
    /// The graph and q.
    pub problem: Problem<'a>,
    /// The entries of Y.
    pub labels: &'a [Label],
    /// The number of columns.
    pub classes: usize,
}

impl OneHotAverager<'_> {
    /// The non-zero part means of each forest of a hand.
    pub(super) fn means<'h>(&self, hand: Hand<'h>, monitor: &Monitor) -> Vec<SparseMeans<'h>> {
        let means = |_, &partition| SparseMeans::of(partition, self.labels, self.problem.q);
        monitor.time(Phase::PartMeans, || parallel::map(hand.partitions.iter(), means))
    }
}

/// The non-zero part means of one partition, as a linked list for each cell.
pub(super) struct SparseMeans<'a> {
    cell_of: &'a [u32],
    /// One bit a cell. It is small enough for the first-level cache, which `head` is not.
    labelled: Vec<u64>,
    head: Vec<u32>,
    /// Entry 0 ends every list.
    entries: Vec<Entry>,
}

#[derive(Clone, Copy, Default)]
struct Entry {
    class: u32,
    next: u32,
    mean: f64,
}

impl<'a> SparseMeans<'a> {
    fn of(partition: &'a Partition, labels: &[Label], q: Q<'_>) -> Self {
        let mut head = vec![0; partition.parts()];
        let mut entries = vec![Entry::default()];
        for label in labels {
            let part = partition.part_of(label.node);
            let mut entry = head[part] as usize;
            while entry != 0 && entries[entry].class as usize != label.class {
                entry = entries[entry].next as usize;
            }
            if entry == 0 {
                entry = entries.len();
                let next = std::mem::replace(&mut head[part], entry as u32);
                entries.push(Entry { class: label.class as u32, next, mean: 0.0 });
            }
            let weight = if let Q::PerNode(q) = q { q[label.node] } else { 1.0 };
            entries[entry].mean += match partition.roots.get(part) {
                Some(&root) => label.value * f64::from(root as usize == label.node),
                None => label.value * weight / partition.mass[part],
            };
        }
        let head = Vec::from_iter(partition.part_of_cell.iter().map(|&part| head[part as usize]));
        let bits = |heads: &[u32]| {
            heads.iter().rev().fold(0, |bits, &head| bits << 1 | u64::from(head != 0))
        };
        let labelled = head.chunks(64).map(bits).collect();
        Self { cell_of: &partition.cell_of, labelled, head, entries }
    }

    /// Calls `add(row, class, mean)` for every non-zero mean in a block of [`ROWS_PER_TASK`] rows.
    #[inline(always)]
    pub fn for_each(&self, block: usize, mut add: impl FnMut(usize, usize, f64)) {
        let cell_of = self.cell_of.chunks(ROWS_PER_TASK).nth(block).unwrap_or_default();
        // Which rows have any is unpredictable, so they are listed first, without a branch.
        let (mut rows, mut found) = ([0u16; ROWS_PER_TASK + 1], 0);
        for (row, &cell) in cell_of.iter().enumerate() {
            rows[found] = row as u16;
            found += (self.labelled[cell as usize / 64] >> (cell % 64) & 1) as usize;
        }
        for row in rows[..found].iter().map(|&row| row as usize) {
            let mut next = self.head[cell_of[row] as usize];
            while next != 0 {
                let entry = self.entries[next as usize];
                add(row, entry.class as usize, entry.mean);
                next = entry.next;
            }
        }
    }
}

impl<T: Float> Averager<T> for OneHotAverager<'_> {
    fn blank_totals(&self) -> Vec<Tile<'static, T>> {
        let nodes = self.problem.graph.node_count();
        Span::cover(self.classes).map(|span| Tile::zeroed(span, nodes)).collect()
    }

    fn add(&mut self, hand: Hand<'_>, totals: &mut [Tile<'static, T>], monitor: &Monitor) {
        let means = self.means(hand, monitor);
        let widths: Vec<_> = totals.iter().map(|tile| tile.span.width()).collect();
        let blocks = totals.iter_mut().map(|tile| tile.blocks_mut(ROWS_PER_TASK));
        let add_task = |task: usize, mut blocks: Vec<&mut [T]>| {
            if hand.is_first {
                blocks.iter_mut().for_each(|block| block.fill(T::ZERO));
            }
            for means in &means {
                means.for_each(task, |row, class, mean| {
                    let (tile, lane) = (class / MAX_WIDTH, class % MAX_WIDTH);
                    blocks[tile][row * widths[tile] + lane] += T::narrow(mean * hand.share);
                });
            }
        };
        monitor.time(Phase::Reduction, || parallel::map(parallel::abreast(blocks), add_task));
    }
}
