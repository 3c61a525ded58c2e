//! All that the estimator needs of a forest: which nodes share a tree.

use super::{DONE, Q};
use crate::kernel::Buffer;

/// The trees of one forest, numbered from 0.
#[derive(Debug, Default)]
pub struct Partition {
    /// The part of each node.
    pub part_of: Buffer<u32>,
    /// The total q of each part; under a uniform q, which cancels from a mean, its size.
    pub mass: Vec<f64>,
}

impl Partition {
    /// The number of parts.
    pub fn parts(&self) -> usize {
        self.mass.len()
    }

    /// Turns a sampler's labels into part numbers, and weighs the parts.
    #[inline(never)]
    pub(super) fn finish(&mut self, parts: u32, q: Q<'_>) {
        self.mass.clear();
        self.mass.resize(parts as usize, 0.0);
        let mass = &mut self.mass[..];
        let mut add = |label: &mut u32, weight: f64| {
            *label &= !DONE;
            mass[*label as usize] += weight;
        };
        match q {
            Q::Uniform(_) => self.part_of.iter_mut().for_each(|label| add(label, 1.0)),
            Q::PerNode(q) => self.part_of.iter_mut().zip(q).for_each(|(label, &q)| add(label, q)),
        }
    }
}
