//! The baseline: Wilson's walk, `f64` averaging over all columns after each forest, and one
//! accumulator a thread. It takes no gradient step and estimates no error.

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{RngCore, SeedableRng};
use rayon::prelude::*;
use rsforest::Graph;
use rsforest::ndarray::{Array2, ArrayView2};

const NONE: u32 = u32::MAX;

/// A graph in the baseline's own arrays. Making them is not timed.
pub struct Textbook {
    offsets: Vec<usize>,
    neighbours: Vec<u32>,
    /// The running sum of each row's weights; empty if the graph has none.
    cumulative: Vec<f64>,
}

impl Textbook {
    pub fn new(graph: &Graph) -> Self {
        let mut rows = Self { offsets: vec![0], neighbours: Vec::new(), cumulative: Vec::new() };
        for node in 0..graph.node_count() {
            let mut sum = 0.0;
            for (to, weight) in graph.edges_of(node) {
                sum += weight;
                rows.neighbours.push(to);
                rows.cumulative.extend(graph.is_weighted().then_some(sum));
            }
            rows.offsets.push(rows.neighbours.len());
        }
        rows
    }

    /// x̄ from `forests` forests, on the current rayon pool.
    pub fn smooth(
        &self,
        q: impl Fn(usize) -> f64 + Sync,
        y: ArrayView2<'_, f32>,
        forests: usize,
    ) -> Array2<f64> {
        let (nodes, columns) = y.dim();
        let y = y.to_slice().expect("row-major signals");
        let threads = rayon::current_num_threads();
        let worker = |thread: usize| {
            let mut random = Xoshiro256PlusPlus::seed_from_u64(thread as u64);
            let mut total = vec![0.0; nodes * columns];
            let (mut part, mut next) = (vec![NONE; nodes], vec![NONE; nodes]);
            let (mut sums, mut mass) = (Vec::new(), Vec::new());
            for _ in (thread..forests).step_by(threads) {
                let parts = self.wilson(&q, &mut part, &mut next, &mut random);
                sums.clear();
                sums.resize(parts * columns, 0.0);
                mass.clear();
                mass.resize(parts, 0.0);
                for (node, (row, &part)) in y.chunks_exact(columns).zip(&part).enumerate() {
                    let (q, sums) = (q(node), &mut sums[part as usize * columns..][..columns]);
                    sums.iter_mut().zip(row).for_each(|(sum, &y)| *sum += q * f64::from(y));
                    mass[part as usize] += q;
                }
                for (sums, mass) in sums.chunks_exact_mut(columns).zip(&mass) {
                    let scale = 1.0 / (mass * forests as f64);
                    sums.iter_mut().for_each(|sum| *sum *= scale);
                }
                for (row, &part) in total.chunks_exact_mut(columns).zip(&part) {
                    let means = &sums[part as usize * columns..][..columns];
                    row.iter_mut().zip(means).for_each(|(total, mean)| *total += mean);
                }
            }
            Array2::from_shape_vec((nodes, columns), total).expect("the shape matches")
        };
        (0..threads).into_par_iter().map(worker).reduce_with(|a, b| a + b).expect("a thread")
    }

    fn wilson(
        &self,
        q: impl Fn(usize) -> f64,
        part: &mut [u32],
        next: &mut [u32],
        random: &mut Xoshiro256PlusPlus,
    ) -> usize {
        part.fill(NONE);
        let mut parts = 0;
        for start in 0..part.len() {
            let mut node = start;
            while part[node] == NONE {
                let uniform = (random.next_u64() >> 11) as f64 / (1u64 << 53) as f64;
                if let Some(to) = self.step(node, q(node), uniform) {
                    next[node] = to;
                    node = to as usize;
                } else {
                    part[node] = parts;
                    parts += 1;
                }
            }
            let label = part[node];
            node = start;
            while part[node] == NONE {
                part[node] = label;
                node = next[node] as usize;
            }
        }
        parts as usize
    }

    #[inline]
    fn step(&self, node: usize, q: f64, uniform: f64) -> Option<u32> {
        let row = self.offsets[node]..self.offsets[node + 1];
        let slot = if self.cumulative.is_empty() {
            (uniform * (row.len() as f64 + q)) as usize
        } else {
            let sums = &self.cumulative[row.clone()];
            let target = uniform * (sums.last().unwrap_or(&0.0) + q);
            sums.partition_point(|&sum| sum <= target)
        };
        self.neighbours[row].get(slot).copied()
    }
}
