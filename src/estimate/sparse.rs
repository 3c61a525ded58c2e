//! x̄ and its step, where labels are so few that nearly all of x̄ is zero.
//!
//! Each group's mean is kept as lists of entries. The step then reads one bit for most edges, and
//! serves all classes and contrasts in the same pass.

use super::one_hot::{ROWS_PER_TASK, SparseMeans};
use super::rule::{relative_error, safe_alpha};
use super::{
    Averager, GroupMeans, Groups, Hand, LONGEST_SUM, OneHotAverager, Step, Stepped, Stepping,
    contrasts,
};
use crate::forest::{Partition, Problem};
use crate::kernel::{Float, MAX_WIDTH, Pool, Span, Tile, parallel, prefetch};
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
        let hub =
            graph.hubs.iter().map(|&hub| graph.neighbours(hub as usize).len()).max().unwrap_or(0);
        let tree = (1.0 + y.problem.walk_length()).powi(2)
            + (hub as f64).powi(2) / graph.node_count() as f64;
        let is_sparse = SPARSE_RATIO * tree * y.labels.len() as f64 * forests as f64
            <= (graph.node_count() * y.classes) as f64;
        (is_simple && is_sparse && forests <= LONGEST_SUM && y.classes <= MOST_CLASSES).then(|| {
            let blocks = vec![Vec::new(); graph.node_count().div_ceil(ROWS_PER_TASK)];
            Self { y, means: vec![blocks; groups.count], scratch: Pool::default() }
        })
    }

    /// Takes the means of the groups from dense tiles instead.
    pub fn load(&mut self, dense: GroupMeans<T>) {
        let (nodes, classes) = (self.y.problem.graph.node_count(), self.y.classes);
        for (blocks, tiles) in self.means.iter_mut().zip(dense) {
            parallel::map(blocks.iter_mut(), |block, entries| {
                for (node, start) in
                    (block * ROWS_PER_TASK..nodes).take(ROWS_PER_TASK).zip((0..).step_by(classes))
                {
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
        let x = Layers::of(self.means, groups, y.classes, nodes);
        let mut tiles: Vec<_> =
            Span::cover(y.classes).map(|span| Tile::<T>::zeroed(span, nodes)).collect();
        let blocks = tiles.iter_mut().map(|tile| {
            let width = tile.span.width();
            tile.values_mut().chunks_mut(ROWS_PER_TASK * width).map(move |block| (block, width))
        });
        let sums = parallel::map(parallel::abreast(blocks), |block, mut z| {
            let first = block * ROWS_PER_TASK;
            x.step(y, rule, first..nodes.min(first + ROWS_PER_TASK), |node, class, value| {
                let (z, width) = &mut z[class / MAX_WIDTH];
                z[(node - first) * *width + class % MAX_WIDTH] = T::narrow(value);
            })
        });
        let total =
            |class: usize, which: usize| sums.iter().map(|sums| sums[class][which]).sum::<f64>();
        let stepped = |values: Tile<'static, T>| Stepped {
            alpha: if let Step::Fixed(alpha) = rule {
                Some(vec![alpha; values.span.len])
            } else {
                None
            },
            errors: values
                .span
                .columns()
                .map(|class| relative_error(total(class, 0), total(class, 1), groups.count))
                .collect(),
            absolute_errors: Vec::new(),
            standard_errors: None,
            finite: values
                .span
                .columns()
                .all(|class| T::narrow(total(class, 1).sqrt()).widen().is_finite()),
            passes: usize::from(rule != Step::None),
            values,
        };
        tiles.into_iter().map(stepped).collect()
    }
}

impl<T: Float> Averager<T> for SparseAverager<'_, T> {
    fn spans(&self) -> Vec<Span> {
        Vec::new()
    }

    fn add(
        &mut self,
        hand: Hand,
        partitions: &[&Partition],
        _: &mut [Tile<'static, T>],
        monitor: &Monitor,
    ) {
        let OneHotAverager { problem, labels, classes } = self.y;
        let means = monitor.time(Phase::PartMeans, || {
            parallel::map(partitions.iter(), |_, p| SparseMeans::of(p, labels, problem.q))
        });
        let (share, scratch) = (1.0 / hand.group_size as f64, &self.scratch);
        let add_block = |block: usize, entries: &mut Entries<T>| {
            scratch.lend(|sums| {
                sums.resize(ROWS_PER_TASK * classes, T::ZERO);
                entries.iter().for_each(|&(place, value)| sums[place as usize] = value);
                let rows = block * ROWS_PER_TASK
                    ..problem.graph.node_count().min((block + 1) * ROWS_PER_TASK);
                for (partition, means) in partitions.iter().zip(&means) {
                    means.for_each(&partition.cell_of[rows.clone()], |row, class, mean| {
                        let (place, term) = (row * classes + class, T::narrow(mean * share));
                        // No term is negative, so a sum that has begun is never zero again.
                        entries.extend(
                            (sums[place] == T::ZERO && term != T::ZERO)
                                .then_some((place as u32, term)),
                        );
                        sums[place] += term;
                    });
                }
                entries
                    .iter_mut()
                    .for_each(|(place, value)| *value = std::mem::take(&mut sums[*place as usize]));
            });
        };
        monitor
            .time(Phase::Reduction, || parallel::map(self.means[hand.group].iter_mut(), add_block));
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
    fn of<T: Float>(
        means: Vec<Vec<Entries<T>>>,
        groups: &Groups,
        classes: usize,
        nodes: usize,
    ) -> Self {
        let factors: Vec<_> = contrasts::factors(groups).collect();
        let blocks =
            parallel::map(parallel::abreast(means.into_iter().map(Vec::into_iter)), |_, lists| {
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
        let (mut starts, mut is_filled) =
            (Vec::with_capacity(nodes + 1), vec![0; nodes.div_ceil(64)]);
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
        rows: std::ops::Range<usize>,
        mut put: impl FnMut(usize, usize, f64),
    ) -> Vec<[f64; 2]> {
        let Problem { graph, q, .. } = y.problem;
        let (links, ends) = self.links(y.problem, rows.clone(), rule != Step::None);
        let mut labels =
            y.labels[y.labels.partition_point(|label| label.node < rows.start)..].iter().peekable();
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
                for entry in self.entries[self.starts[from]..self.starts[from + 1]]
                    .chunks_exact(1 + self.count)
                {
                    let class = entry[0] as u32 as usize;
                    touched.push(class);
                    row[class * self.count..]
                        .iter_mut()
                        .zip(&entry[1..])
                        .for_each(|(sum, value)| *sum += factor * value);
                }
            };
            add(node, kept);
            for (index, &(from, weight)) in
                links.iter().enumerate().take(end).skip(std::mem::replace(&mut next, end))
            {
                prefetch(&self.starts, links.get(index + 24).map_or(0, |link| link.0 as usize));
                prefetch(
                    &self.entries,
                    links.get(index + 12).map_or(0, |link| self.starts[link.0 as usize]),
                );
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
        Problem { graph, .. }: Problem<'_>,
        rows: std::ops::Range<usize>,
        are_needed: bool,
    ) -> (Vec<(u32, f64)>, Vec<usize>) {
        let arcs = graph.row(rows.start).start..graph.row(rows.end - 1).end;
        let (mut edges, mut found, mut ends) =
            (vec![0; arcs.len() + 1], 0, Vec::with_capacity(rows.len()));
        for node in rows {
            for (edge, &to) in
                graph.row(node).zip(if are_needed { graph.neighbours(node) } else { &[] })
            {
                edges[found] = edge;
                found += (self.is_filled[to as usize / 64] >> (to % 64) & 1) as usize;
            }
            ends.push(found);
        }
        let weights = graph.weighted.as_ref().map(|weighted| &weighted.weights[..]);
        let link =
            |&edge: &usize| (graph.targets[edge], weights.map_or(1.0, |weights| weights[edge]));
        (edges[..found].iter().map(link).collect(), ends)
    }
}
