//! Classes for the nodes that are too far from every label to have a usable score.
//!
//! Scores fall geometrically with the distance from the labels: below a solver's error within
//! tens of hops, and below the smallest float within a thousand. But a class needs only the ratios
//! within a row. So these rows are solved again by Gauss–Seidel sweeps outwards from the trusted
//! ones, each row with an exponent of its own. All terms are positive, so nothing cancels.

use super::argmax::Argmax;
use super::panels::Solution;
use super::spreading::Links;
use crate::estimate::Label;

/// Multiplications after which no further round of sweeps is begun.
const WORK_LIMIT: usize = 400_000_000;
/// The logarithm of the top score over another may move by this, or by an eighth of itself.
const SETTLED_GAP: f32 = 2e-3;
/// The stand-in for the logarithm of a score of zero.
const WIDEST_GAP: f64 = 700.0;

/// The rows of the distant nodes that have a path to a label.
pub struct DistantRows {
    /// The nodes, nearest first.
    pub nodes: Vec<u32>,
    classes: usize,
    /// What the trusted neighbours and a node's own label add to its row. The nodes that have either come first.
    sources: Vec<Box<[f64]>>,
    /// A node's position in `nodes`, or one beyond them.
    place: Vec<u32>,
    rows: Vec<f64>,
    exponents: Vec<Option<i64>>,
}

impl DistantRows {
    /// Finds the order of the sweeps. `x` has the rows of the trusted nodes.
    pub fn new(
        links: &Links<'_>,
        is_trusted: &[bool],
        labels: &[Label],
        classes: usize,
        x: &Solution,
    ) -> Self {
        let labels_of = |node: usize| {
            let from_node = labels[labels.partition_point(|label| label.node < node)..].iter();
            from_node.take_while(move |label| label.node == node)
        };
        let nodes = links.outwards(is_trusted.to_vec(), |node| labels_of(node).next().is_some());
        let mut place = vec![u32::MAX; is_trusted.len()];
        (0..).zip(&nodes).for_each(|(index, &node)| place[node as usize] = index);
        let (mut row, zeros) = (vec![0.0; classes], || vec![0.0; classes].into());
        let source_of = |node: usize| {
            let mut source: Option<Box<[f64]>> = None;
            for (to, weight) in links.givers.edges_of(node) {
                if is_trusted[to as usize] && x.read_row(to as usize, &mut row) {
                    let sums = source.get_or_insert_with(zeros).iter_mut();
                    sums.zip(&row).for_each(|(sum, score)| *sum += weight * score.max(0.0));
                }
            }
            for &Label { class, value, .. } in labels_of(node) {
                source.get_or_insert_with(zeros)[class] += links.problem.q.at(node) * value;
            }
            source
        };
        let sources = nodes.iter().map(|&node| node as usize).map_while(source_of).collect();
        let (rows, exponents) = (vec![0.0; nodes.len() * classes], vec![None; nodes.len()]);
        Self { nodes, classes, sources, place, rows, exponents }
    }

    /// Doubles the number of sweeps until that changes no row's ratios by much, or the work grows too
    /// large. Returns whether they settled. Unchanged classes alone would not show that, since a
    /// class from further away may still be catching up.
    pub fn settle(&mut self, links: &Links<'_>) -> bool {
        let arcs: usize =
            self.nodes.iter().map(|&node| links.givers.row(node as usize).len()).sum();
        let (mut done, mut gaps) = (0, vec![f32::NAN; self.rows.len()]);
        while done * arcs * self.classes.max(8) < WORK_LIMIT {
            let more = done.max(4);
            (0..more).for_each(|_| self.sweep(links));
            done += more;
            let mut has_settled = true;
            for (row, gaps) in self.rows.chunks(self.classes).zip(gaps.chunks_mut(self.classes)) {
                let top = Argmax::of(row).top;
                for (score, gap) in row.iter().zip(gaps) {
                    let now = (top / score).ln().min(WIDEST_GAP) as f32;
                    has_settled &=
                        (std::mem::replace(gap, now) - now).abs() <= (now / 8.0).max(SETTLED_GAP);
                }
            }
            if has_settled {
                return true;
            }
        }
        false
    }

    /// x_i ← (q_i y_i + Σ_j w_ij x_j)/(q_i + d_i). One sweep gives every node a row.
    fn sweep(&mut self, links: &Links<'_>) {
        let mut sum = vec![0.0; self.classes];
        for (index, node) in self.nodes.iter().map(|&node| node as usize).enumerate() {
            let source = self.sources.get(index).map(|source| &source[..]);
            let terms = || {
                let neighbours = links.givers.edges_of(node).filter_map(|(to, weight)| {
                    let other = self.place[to as usize] as usize;
                    Some((weight, (*self.exponents.get(other)?)?, self.row(other)))
                });
                neighbours.chain(source.map(|row| (1.0, 0, row)))
            };
            let common = terms().map(|term| term.1).max().unwrap_or(0);
            let diagonal = links.problem.diagonal(node);
            sum.fill(0.0);
            for (weight, exponent, row) in terms() {
                let factor = weight / diagonal * power_of_two(exponent - common);
                sum.iter_mut().zip(row).for_each(|(sum, score)| *sum += factor * score);
            }
            let shift = (sum.iter().copied().fold(0.0, f64::max).to_bits() >> 52) as i64 - 1023;
            let (row, scale) = (&mut self.rows[index * self.classes..], power_of_two(-shift));
            row.iter_mut().zip(&sum).for_each(|(score, sum)| *score = sum * scale);
            self.exponents[index] = Some(common + shift);
        }
    }

    /// The scores of `nodes[index]`, up to the factor [`DistantRows::scale`].
    pub fn row(&self, index: usize) -> &[f64] {
        &self.rows[index * self.classes..][..self.classes]
    }

    /// What turns a row into scores. It is zero where they underflow.
    pub fn scale(&self, index: usize) -> f64 {
        self.exponents[index].map_or(0.0, power_of_two)
    }
}

fn power_of_two(exponent: i64) -> f64 {
    f64::from_bits(((exponent + 1023).clamp(0, 2046) as u64) << 52)
}
