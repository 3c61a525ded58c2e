//! x̄ and its step, where labels are so few that nearly all of x̄ is zero.
//!
//! Each group's mean is kept as lists of entries. The step then reads one bit for most edges, and
//! serves all classes and contrasts in the same pass.

use std::ops::Range;

use super::one_hot::{OneHotAverager, ROWS_PER_TASK};
use super::rule::{Step, safe_alpha};
use super::{Averager, GroupMeans, Groups, Hand, LONGEST_SUM, Stepped, Stepping, contrasts};
use crate::forest::Problem;
use crate::graph::Graph;
use crate::kernel::{Float, Lanes, MAX_WIDTH, Pool, Tile, parallel, prefetch};
use crate::monitor::{Monitor, Phase};

/// The lists pay while about one entry of x̄ in this many is not zero.
const SPARSE_RATIO: f64 = 8.0;
/// A worker has a dense block of rows, which more classes would push out of its cache.
const MOST_CLASSES: usize = 1024;

/// The entries of a block of rows: `(row · classes + class, value)`.
type Entries<T> = Vec<(u32, T)>;

/// Averages a one-hot Y into lists. The sums have the bits of [`OneHotAverager`]'s.
#[derive(Debug)]
pub struct SparseAverager<'a, T> {
    y: OneHotAverager<'a>,
    /// `[group][block]`
    means: Vec<Vec<Entries<T>>>,
    scratch: Pool<Vec<T>>,
}

impl<'a, T: Float> SparseAverager<'a, T> {
    /// `None` unless x̄ is likely to be sparse, and there is at most one step of a known size.
    pub fn new(y: OneHotAverager<'a>, groups: &Groups, stepping: Stepping) -> Option<Self> {
        let (graph, forests) = (y.problem.graph, groups.forests.len());
        let is_simple =
            stepping.steps <= 1 && stepping.rule != Step::Adaptive && !stepping.standard_errors;
        // A label's tree has about the square of a walk's length in nodes, or a hub's neighbours.
        let nodes = graph.node_count();
        let hub = graph.hubs.iter().map(|&hub| graph.row(hub as usize).len()).max().unwrap_or(0);
        let tree = (1.0 + y.problem.walk_length()).powi(2) + (hub as f64).powi(2) / nodes as f64;
        let is_sparse = SPARSE_RATIO * tree * y.labels.len() as f64 * forests as f64
            <= (nodes * y.classes) as f64;
        (is_simple && is_sparse && forests <= LONGEST_SUM && y.classes <= MOST_CLASSES).then(|| {
            let blocks = vec![Vec::new(); nodes.div_ceil(ROWS_PER_TASK)];
            Self { y, means: vec![blocks; groups.count], scratch: Pool::default() }
        })
    }

    /// Takes the means of the groups from dense tiles instead.
    pub fn load(&mut self, dense: GroupMeans<T>) {
        let (nodes, classes) = (self.y.problem.graph.node_count(), self.y.classes);
        for (blocks, tiles) in self.means.iter_mut().zip(dense) {
            parallel::map(blocks.iter_mut(), |block, entries| {
                let rows = (block * ROWS_PER_TASK..nodes).take(ROWS_PER_TASK);
                for (node, start) in rows.zip((0..).step_by(classes)) {
                    let row = (start..).zip(tiles.iter().flat_map(|tile| tile.row(node)).copied());
                    entries.extend(row.filter(|&(_, value)| value != T::ZERO));
                }
            });
        }
    }

    /// Merges the groups, and takes the step.
    pub fn step(self, groups: &Groups, rule: Step) -> Vec<Stepped<T>> {
        let (y, nodes) = (self.y, self.y.problem.graph.node_count());
        let rule = if rule == Step::Safe { Step::Fixed(safe_alpha(&y.problem)) } else { rule };
        let x = Layers::of(self.means, groups, y);
        let mut tiles: Vec<Tile<'static, T>> = y.blank_totals();
        let widths: Vec<_> = tiles.iter().map(|tile| tile.span.width()).collect();
        let blocks = tiles.iter_mut().map(|tile| tile.blocks_mut(ROWS_PER_TASK));
        let sums = parallel::map(parallel::abreast(blocks), |block, mut z| {
            let first = block * ROWS_PER_TASK;
            x.step(y, rule, first..nodes.min(first + ROWS_PER_TASK), |node, class, value| {
                let (tile, lane) = (class / MAX_WIDTH, class % MAX_WIDTH);
                z[tile][(node - first) * widths[tile] + lane] = T::narrow(value);
            })
        });
        let total =
            |class: usize| sums.iter().fold([0.0; 2], |total, sums| total.plus(sums[class]));
        let stepped = |values: Tile<'static, T>| Stepped {
            alpha: rule.alpha().map(|alpha| vec![alpha; values.span.len]),
            squares: values.span.columns().map(total).collect(),
            standard_errors: None,
            passes: usize::from(rule != Step::None),
            values,
        };
        tiles.into_iter().map(stepped).collect()
    }
}

impl<T: Float> Averager<T> for SparseAverager<'_, T> {
    fn blank_totals(&self) -> Vec<Tile<'static, T>> {
        Vec::new()
    }

    fn add(&mut self, hand: Hand<'_>, _: &mut [Tile<'static, T>], monitor: &Monitor) {
        let means = self.y.means(hand, monitor);
        let classes = self.y.classes;
        let add_block = |block: usize, entries: &mut Entries<T>| {
            self.scratch.lend(|sums| {
                sums.resize(ROWS_PER_TASK * classes, T::ZERO);
                entries.iter().for_each(|&(place, value)| sums[place as usize] = value);
                for means in &means {
                    means.for_each(block, |row, class, mean| {
                        let (place, term) = (row * classes + class, T::narrow(mean * hand.share));
                        // No term is negative, so a sum that has begun is never zero again.
                        let is_new = sums[place] == T::ZERO && term != T::ZERO;
                        entries.extend(is_new.then_some((place as u32, term)));
                        sums[place] += term;
                    });
                }
                for (place, value) in entries {
                    *value = std::mem::take(&mut sums[*place as usize]);
                }
            });
        };
        let blocks = self.means[hand.group].iter_mut();
        monitor.time(Phase::Reduction, || parallel::map(blocks, add_block));
    }
}

/// The rows of the mean and of the contrasts, side by side.
struct Layers {
    count: usize,
    /// One bit for each row that has entries.
    is_filled: Vec<u64>,
    /// Where each row starts in `entries`, and where the last one ends.
    starts: Vec<usize>,
    /// For each entry its class, and then its value in each layer.
    entries: Vec<f64>,
}

impl Layers {
    fn of<T: Float>(means: Vec<Vec<Entries<T>>>, groups: &Groups, y: OneHotAverager<'_>) -> Self {
        let (nodes, classes) = (y.problem.graph.node_count(), y.classes);
        let factors: Vec<_> = contrasts::factors(groups).collect();
        let blocks = parallel::abreast(means.into_iter().map(Vec::into_iter));
        let blocks = parallel::map(blocks, |_, lists| {
            let tagged = lists.into_iter().zip(1..).flat_map(|(list, layer)| {
                list.into_iter().map(move |(place, value)| (place as usize, layer, value))
            });
            let mut tagged: Vec<(usize, usize, T)> = tagged.collect();
            tagged.sort_unstable_by_key(|entry| entry.0);
            let (mut lengths, mut entries) = (vec![0; ROWS_PER_TASK], Vec::new());
            for values in tagged.chunk_by(|a, b| a.0 == b.0) {
                let (place, start) = (values[0].0, entries.len());
                lengths[place / classes] += 1 + groups.count;
                entries.resize(start + 1 + groups.count, 0.0);
                let entry = &mut entries[start..];
                entry[0] = (place % classes) as f64;
                values.iter().for_each(|&(_, layer, value)| entry[layer] = value.widen());
                for (layer, (share, scale)) in (2..).zip(&factors) {
                    let gap = entry[layer] - entry[1];
                    (entry[1], entry[layer]) = (entry[1] + share * gap, scale * gap);
                }
            }
            (lengths, entries)
        });
        let mut is_filled = vec![0; nodes.div_ceil(64)];
        let mut starts = Vec::with_capacity(nodes + 1);
        starts.push(0);
        for (node, &length) in blocks.iter().flat_map(|block| &block.0).take(nodes).enumerate() {
            starts.push(starts[node] + length);
            is_filled[node / 64] |= u64::from(length > 0) << (node % 64);
        }
        let entries = blocks.iter().map(|block| &block.1[..]).collect::<Vec<_>>().concat();
        Self { count: groups.count, is_filled, starts, entries }
    }

    /// With a = α/q, z̄_i = (1 − a(q_i + d_i))x̄_i + a(q_i y_i + Σ w_ij x̄_j). Calls `put(node,
    /// class, value)` for the entries of these rows, and returns each class's scatter and ‖z̄‖².
    fn step(
        &self,
        y: OneHotAverager<'_>,
        rule: Step,
        rows: Range<usize>,
        mut put: impl FnMut(usize, usize, f64),
    ) -> Vec<[f64; 2]> {
        let Problem { graph, q, .. } = y.problem;
        let (links, ends) = self.links(graph, rows.clone(), rule != Step::None);
        let earlier = y.labels.partition_point(|label| label.node < rows.start);
        let mut labels = y.labels[earlier..].iter().peekable();
        let (mut sums, mut row) = (vec![[0.0; 2]; y.classes], vec![0.0; y.classes * self.count]);
        let (mut touched, mut next) = (Vec::new(), 0);
        for (node, end) in rows.zip(ends) {
            let diagonal = q.at(node) + graph.degree(node);
            let (a, kept) = match rule {
                Step::Jacobi => (1.0 / diagonal, 0.0),
                Step::Fixed(alpha) => (alpha / q.at(node), 1.0 - alpha / q.at(node) * diagonal),
                _ => (0.0, 1.0),
            };
            let mut add = |from: usize, factor: f64| {
                let entries = &self.entries[self.starts[from]..self.starts[from + 1]];
                for entry in entries.chunks_exact(1 + self.count) {
                    let class = entry[0] as u32 as usize;
                    touched.push(class);
                    let layers = row[class * self.count..].iter_mut().zip(&entry[1..]);
                    layers.for_each(|(sum, value)| *sum += factor * value);
                }
            };
            add(node, kept);
            for index in std::mem::replace(&mut next, end)..end {
                let ahead =
                    |distance: usize| links.get(index + distance).map(|link| link.0 as usize);
                prefetch(&self.starts, ahead(24).unwrap_or(0));
                prefetch(&self.entries, ahead(12).map_or(0, |from| self.starts[from]));
                let (from, weight) = links[index];
                add(from as usize, a * weight);
            }
            while let Some(label) = labels.next_if(|label| label.node == node) {
                touched.push(label.class);
                row[label.class * self.count] += a * q.at(node) * label.value;
            }
            for class in touched.drain(..) {
                let layers = &mut row[class * self.count..][..self.count];
                if layers[0] != 0.0 {
                    put(node, class, layers[0]);
                }
                for (layer, value) in layers.iter_mut().enumerate() {
                    sums[class][usize::from(layer == 0)] += std::mem::take(value).powi(2);
                }
            }
        }
        sums
    }

    /// The edges from these rows to rows with entries, and where those of each row end.
    fn links(
        &self,
        graph: &Graph,
        rows: Range<usize>,
        are_needed: bool,
    ) -> (Vec<(u32, f64)>, Vec<usize>) {
        let arcs = graph.row(rows.start).start..graph.row(rows.end - 1).end;
        let (mut edges, mut found) = (vec![0; arcs.len() + 1], 0);
        let mut ends = Vec::with_capacity(rows.len());
        for node in rows {
            let neighbours = if are_needed { graph.neighbours(node) } else { &[] };
            for (edge, &to) in graph.row(node).zip(neighbours) {
                edges[found] = edge;
                found += (self.is_filled[to as usize / 64] >> (to % 64) & 1) as usize;
            }
            ends.push(found);
        }
        let weights = graph.weights();
        let link = |&edge: &usize| (graph.targets[edge], weights.get(edge).copied().unwrap_or(1.0));
        (edges[..found].iter().map(link).collect(), ends)
    }
}
