//! Null seed sets that are matched by degree, and a node's standing among their scores.

use crate::graph::Graph;
use crate::graph::random::Random;

/// A seed is replaced by one of at least so many nodes.
const LEAST_BIN: usize = 50;
/// Scores that differ by less than this share are taken to be equal.
const ROUNDING: f64 = 1e-6;

/// The nodes in bins of about equal degree. Nodes of one degree share a bin, and isolated ones have their own.
#[derive(Clone)]
pub struct DegreeBins {
    /// The nodes, bin after bin.
    nodes: Vec<u32>,
    /// Where each bin starts among those, and where the last one ends.
    starts: Vec<usize>,
    bin_of: Vec<u32>,
}

impl DegreeBins {
    pub fn of(graph: &Graph) -> Self {
        let mut nodes = Vec::from_iter(0..graph.node_count() as u32);
        let degree = |node: &u32| graph.degree(*node as usize);
        nodes.sort_by(|a, b| degree(a).total_cmp(&degree(b)));
        let (mut starts, mut bin_of, mut end) = (vec![0], vec![0; nodes.len()], 0);
        for alike in nodes.chunk_by(|a, b| degree(a) == degree(b)) {
            alike.iter().for_each(|&node| bin_of[node as usize] = starts.len() as u32 - 1);
            end += alike.len();
            let is_full = (end - starts[starts.len() - 1]).min(nodes.len() - end) >= LEAST_BIN;
            if is_full || end == nodes.len() || degree(&alike[0]) == 0.0 {
                starts.push(end);
            }
        }
        Self { nodes, starts, bin_of }
    }
}

/// Draws the null sets of one set of seeds.
pub struct NullSets<T> {
    bins: DegreeBins,
    /// The seeds with their values, by bin.
    seeds: Vec<(u32, T)>,
    random: Random,
}

impl<T: Copy> NullSets<T> {
    pub fn new(bins: DegreeBins, mut seeds: Vec<(u32, T)>, random: Random) -> Self {
        seeds.sort_by_key(|seed| bins.bin_of[seed.0 as usize]);
        Self { bins, seeds, random }
    }

    /// Gives each seed's value to a random node of its bin. No node is taken twice, as none is in a real set.
    pub fn draw(&mut self, mut put: impl FnMut(usize, T)) {
        let DegreeBins { nodes, starts, bin_of } = &mut self.bins;
        for alike in self.seeds.chunk_by(|a, b| bin_of[a.0 as usize] == bin_of[b.0 as usize]) {
            let bin = bin_of[alike[0].0 as usize] as usize;
            let members = &mut nodes[starts[bin]..starts[bin + 1]];
            for (place, seed) in alike.iter().enumerate() {
                members.swap(place, place + self.random.below(members.len() - place));
                put(members[place] as usize, seed.1);
            }
        }
    }
}

/// A node's real score, and the running sums of its null scores.
#[derive(Clone, Copy, Default)]
pub struct Standing {
    pub score: f64,
    sum: f64,
    squares: f64,
    /// The null scores that are at least the real one.
    reached: u64,
}

impl Standing {
    pub fn new(score: f64) -> Self {
        Self { score, ..Self::default() }
    }

    #[inline(always)]
    pub fn add(&mut self, null: f64) {
        self.sum += null;
        self.squares += null * null;
        self.reached += u64::from(null >= self.score - ROUNDING * self.score.abs());
    }

    /// (score − null mean)/(null deviation). It is infinite where all nulls agree and the score does not.
    pub fn z(&self, nulls: usize) -> f64 {
        let mean = self.sum / nulls as f64;
        let deviation = ((self.squares - self.sum * mean).max(0.0) / (nulls - 1) as f64).sqrt();
        let excess = self.score - mean;
        if excess.abs() <= ROUNDING * mean.abs() { 0.0 } else { excess / deviation }
    }

    pub fn p(&self, nulls: usize) -> f64 {
        (1 + self.reached) as f64 / (1 + nulls) as f64
    }
}

/// Benjamini and Hochberg's adjusted p-values. A NaN is no test.
pub fn false_discovery_rates(p: &[f64]) -> Vec<f64> {
    let mut order = Vec::from_iter((0..p.len()).filter(|&node| !p[node].is_nan()));
    order.sort_unstable_by(|&a, &b| p[a].total_cmp(&p[b]));
    let (mut rates, mut least) = (vec![f64::NAN; p.len()], 1.0_f64);
    for (rank, &node) in order.iter().enumerate().rev() {
        least = least.min(p[node] * order.len() as f64 / (rank + 1) as f64);
        rates[node] = least;
    }
    rates
}
