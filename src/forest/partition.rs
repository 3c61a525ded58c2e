//! All that the estimator needs of a forest: which nodes share a tree.

use super::{DONE, Q};
use crate::kernel::{Buffer, prefetch};

/// The most nodes in a cell.
const CELL_NODES: u32 = 64;
const LOOKAHEAD: usize = 32;
/// A table counts as scattered if many of some steps from node to node jump over more than these bytes.
const SAMPLED_STEPS: usize = 256;
const NEAR_BYTES: usize = 1 << 17;

/// The trees of one forest, its *parts*, numbered from 0.
///
/// Each part is cut into *cells* of a few consecutive members. A cell's values can be summed in
/// `f32` without losing accuracy, which halves the memory that the sums touch at random. Cells
/// are numbered as their first nodes appear, so the cells in use at any moment lie close together.
#[derive(Debug, Default)]
pub struct Partition {
    pub cell_of: Buffer<u32>,
    pub part_of_cell: Vec<u32>,
    /// The total q of each part; under a uniform q, which cancels from a mean, its size.
    pub mass: Vec<f64>,
    /// `[part, cell]` for the parts that have several cells, sorted.
    pub split_parts: Vec<[u32; 2]>,
    /// The root of each part, or nothing if the sampler was not asked to keep them.
    pub roots: Vec<u32>,
}

/// The cell that a part is filling, and the nodes in the part so far.
pub(super) type Tally = [u32; 2];

impl Partition {
    pub fn parts(&self) -> usize {
        self.mass.len()
    }

    pub fn cells(&self) -> usize {
        self.part_of_cell.len()
    }

    /// The cells of `len` nodes from `first` on, and those of the nodes `lookahead` further on,
    /// which a pass in node order should prefetch.
    pub fn cells_and_ahead(&self, first: usize, len: usize, lookahead: usize) -> (&[u32], &[u32]) {
        let cells = &self.cell_of[first..][..len];
        (cells, self.cell_of.get(first + lookahead..first + lookahead + len).unwrap_or(cells))
    }

    /// Whether a pass in node order jumps about in a table of this many bytes for each cell, by more than a
    /// core's cache holds. On a mesh it does not, however large the table is.
    pub fn is_scattered(&self, cell_bytes: usize) -> bool {
        let later_cells = &self.cell_of[self.cell_of.len() / 4 * 3..];
        let steps = later_cells.windows(2).take(SAMPLED_STEPS);
        let jumps =
            steps.filter(|pair| pair[0].abs_diff(pair[1]) as usize * cell_bytes > NEAR_BYTES);
        jumps.count() > SAMPLED_STEPS / 8
    }

    #[inline]
    pub fn part_of(&self, node: usize) -> usize {
        self.part_of_cell[self.cell_of[node] as usize] as usize
    }

    pub fn part_of_nodes(&self) -> Vec<u32> {
        self.cell_of.iter().map(|&cell| self.part_of_cell[cell as usize]).collect()
    }

    /// Turns a sampler's labels into cells, and weighs the parts.
    pub(super) fn finish(&mut self, parts: u32, q: Q<'_>, tallies: &mut Vec<Tally>) {
        let Self { cell_of, part_of_cell, mass, split_parts, .. } = self;
        tallies.clear();
        tallies.resize(parts as usize, [0, 0]);
        part_of_cell.resize(parts as usize + cell_of.len() / CELL_NODES as usize + 1, 0);
        mass.clear();
        let cells = if let Q::PerNode(q) = q {
            mass.resize(parts as usize, 0.0);
            let mass = &mut mass[..];
            fill_cells(cell_of, tallies, part_of_cell, |node, part| mass[part] += q[node])
        } else {
            let cells = fill_cells(cell_of, tallies, part_of_cell, |_, _| ());
            mass.extend(tallies.iter().map(|&[_, size]| f64::from(size)));
            cells
        };
        part_of_cell.truncate(cells);
        list_split_parts(part_of_cell, tallies, split_parts);
    }
}

/// Returns the number of cells.
#[inline(never)]
fn fill_cells(
    labels: &mut [u32],
    tallies: &mut [Tally],
    part_of_cell: &mut [u32],
    mut weigh: impl FnMut(usize, usize),
) -> usize {
    let mut cells = 0;
    for node in 0..labels.len() {
        if let Some(soon) = labels.get(node + LOOKAHEAD) {
            prefetch(tallies, (soon & !DONE) as usize);
        }
        let part = labels[node] & !DONE;
        weigh(node, part as usize);
        let [cell, size] = tallies[part as usize];
        let opens_cell = size.is_multiple_of(CELL_NODES);
        let cell = std::hint::select_unpredictable(opens_cell, cells as u32, cell);
        part_of_cell[cells] = part;
        cells += usize::from(opens_cell);
        tallies[part as usize] = [cell, size + 1];
        labels[node] = cell;
    }
    cells
}

/// A counting sort, in which each tally's cell becomes the part's place in the list.
fn list_split_parts(part_of_cell: &[u32], tallies: &mut [Tally], list: &mut Vec<[u32; 2]>) {
    let mut len = 0;
    for [place, size] in &mut *tallies {
        *place = len;
        len += if *size > CELL_NODES { size.div_ceil(CELL_NODES) } else { 0 };
    }
    list.resize(len as usize, [0, 0]);
    for (cell, &part) in (0..).zip(part_of_cell) {
        let [place, size] = &mut tallies[part as usize];
        if *size > CELL_NODES {
            list[*place as usize] = [part, cell];
            *place += 1;
        }
    }
}
