//! The blocked matrix product behind the search: a few queries against many targets, in `f32`.

use pulp::{Simd, WithSimd};

use crate::kernel::{Buffer, Isa};

/// The queries of one product. With two vectors of targets each, their sums fill AVX2's registers.
pub const QUERIES: usize = 6;
/// The targets of one panel: two vectors of the widest kind, or several steps of a narrower one.
pub const PANEL: usize = 32;

/// Points, packed for the product.
pub struct Targets {
    /// For each panel: a row of ‖t‖²/2, shrunk by the rounding, and then a row for each axis.
    panels: Buffer<f32>,
    dimension: usize,
    /// Each ‖t‖².
    pub norms: Vec<f32>,
}

/// A bound on the error of a squared distance from [`Targets::score`], as a share of ‖q‖² + ‖t‖².
pub fn rounding(dimension: usize) -> f64 {
    (2 * dimension + 8) as f64 * f64::from(f32::EPSILON)
}

/// ‖point‖²
#[inline(always)]
pub fn squared_norm(point: &[f32]) -> f32 {
    let (chunks, rest) = point.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for chunk in chunks {
        sums = std::array::from_fn(|lane| sums[lane] + chunk[lane] * chunk[lane]);
    }
    sums.iter().sum::<f32>() + rest.iter().map(|x| x * x).sum::<f32>()
}

impl Targets {
    /// `fill(index, point)` writes the coordinates of each.
    pub fn new(count: usize, dimension: usize, fill: impl Fn(usize, &mut [f32])) -> Self {
        let mut panels = Buffer::zeroed(count.next_multiple_of(PANEL) * (dimension + 1));
        let (mut point, mut norms) = (vec![0.0; dimension], Vec::with_capacity(count));
        for panel in panels.as_chunks_mut::<PANEL>().0.chunks_mut(dimension + 1) {
            panel[0] = [f32::INFINITY; PANEL];
            for lane in 0..PANEL.min(count - norms.len()) {
                fill(norms.len(), &mut point);
                let norm = squared_norm(&point);
                panel[0][lane] = (0.5 * (1.0 - rounding(dimension))) as f32 * norm;
                panel[1..].iter_mut().zip(&point).for_each(|(row, &x)| row[lane] = -x);
                norms.push(norm);
            }
        }
        Self { panels, dimension, norms }
    }

    /// Writes ‖t‖²/2 − q·t, less its error, for every query and target. There are [`QUERIES`]
    /// queries, end to end. The scores come by panel and then by query, and padding scores infinity.
    pub fn score(&self, isa: Isa, queries: &[f32], scores: &mut Vec<[[f32; PANEL]; QUERIES]>) {
        scores.resize(self.norms.len().div_ceil(PANEL), [[0.0; PANEL]; QUERIES]);
        isa.run_simd(Product { targets: self, queries, scores });
    }
}

struct Product<'a> {
    targets: &'a Targets,
    queries: &'a [f32],
    scores: &'a mut [[[f32; PANEL]; QUERIES]],
}

impl WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (dimension, lanes) = (self.targets.dimension, size_of::<S::f32s>() / 4);
        let queries: [&[f32]; QUERIES] =
            std::array::from_fn(|query| &self.queries[query * dimension..][..dimension]);
        let panels = self.targets.panels.as_chunks::<PANEL>().0.chunks_exact(dimension + 1);
        for (panel, scores) in panels.zip(self.scores) {
            let rows = &panel[1..][..dimension];
            for first in (0..PANEL / lanes / 2).map(|step| 2 * step) {
                let pair = |row: &[f32; PANEL]| {
                    let vectors = S::as_simd_f32s(row).0;
                    [vectors[first], vectors[first + 1]]
                };
                let mut sums = [pair(&panel[0]); QUERIES];
                for (axis, row) in rows.iter().enumerate() {
                    let targets = pair(row);
                    for query in 0..QUERIES {
                        let x = simd.splat_f32s(queries[query][axis]);
                        sums[query][0] = simd.mul_add_e_f32s(x, targets[0], sums[query][0]);
                        sums[query][1] = simd.mul_add_e_f32s(x, targets[1], sums[query][1]);
                    }
                }
                for (scores, sums) in scores.iter_mut().zip(&sums) {
                    S::as_mut_simd_f32s(scores).0[first..first + 2].copy_from_slice(sums);
                }
            }
        }
    }
}

/// Whether any score is at most `limit`.
#[inline(always)]
pub fn any_within(scores: &[f32; PANEL], limit: f32) -> bool {
    scores.iter().fold(false, |any, &score| any | (score <= limit))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::random::Random;

    #[test]
    fn every_instruction_set_bounds_the_plain_distance_closely() {
        let mut random = Random::new(1);
        for (count, dimension) in [(1, 9), (33, 50), (70, 301)] {
            let mut draw = |count| {
                Vec::from_iter((0..count * dimension).map(|_| 3.0 + random.normal() as f32))
            };
            let (points, queries) = (draw(count), draw(QUERIES));
            let point = |index: usize| &points[index * dimension..][..dimension];
            let targets =
                Targets::new(count, dimension, |index, into| into.copy_from_slice(point(index)));
            for isa in Isa::all() {
                let mut scores = Vec::new();
                targets.score(isa, &queries, &mut scores);
                for (place, query) in queries.chunks(dimension).enumerate() {
                    let (norm, share) = (f64::from(squared_norm(query)), rounding(dimension));
                    for index in 0..count {
                        let gaps = query
                            .iter()
                            .zip(point(index))
                            .map(|(&a, &b)| f64::from(a) - f64::from(b));
                        let plain: f64 = gaps.map(|gap| gap * gap).sum();
                        let lower = (1.0 - share) * norm
                            + 2.0 * f64::from(scores[index / PANEL][place][index % PANEL]);
                        let error = 2.0 * share * (norm + f64::from(targets.norms[index]));
                        assert!(lower <= plain && plain <= lower + error, "{}", isa.name());
                    }
                    assert_eq!(scores[count / PANEL][place][count % PANEL], f32::INFINITY);
                }
            }
        }
    }
}
