//! The product with L = D − W, on rows of several columns.
//!
//! (Lx)_i is summed as Σ_j w_ij (x_i − x_j), not as d_i x_i − Σ_j w_ij x_j. The differences cost
//! nothing beside the random loads, and they keep a large offset or weight from cancelling the
//! digits that matter: a constant gives exactly zero.

use std::ops::Range;

use super::{Graph, HUB_DEGREE};
use crate::kernel::{FAR, Float, Isa, Lanes, parallel, prefetch_far};

/// From this many neighbours on, terms are added four at a time, so that the additions overlap. In
/// a shorter row, the second loop would cost more in mispredicted branches.
const LONG_ROW: usize = 32;

/// Some rows of one product Lx, summed in `S`.
pub struct Product<'a, T, const W: usize, S = T> {
    pub x: &'a [[T; W]],
    graph: &'a Graph,
    isa: Isa,
    hubs: &'a [u32],
    hub_rows: Vec<[S; W]>,
}

impl<'a, T: Float, const W: usize, S: Float> Product<'a, T, W, S> {
    /// Prepares these rows. Hubs are summed now and in pieces, which spreads them over the workers
    /// and keeps `f32` accurate.
    pub fn new(graph: &'a Graph, isa: Isa, x: &'a [[T; W]], rows: Range<usize>) -> Self {
        assert_eq!(x.len(), graph.node_count());
        let hubs_before = |node| graph.hubs.partition_point(|&hub| (hub as usize) < node);
        let hubs = &graph.hubs[hubs_before(rows.start)..hubs_before(rows.end)];
        let pieces = hub_pieces(graph, hubs);
        let sums = parallel::map(pieces.iter(), |_, (hub, edges)| {
            isa.run_on::<[S; W], _>(
                #[inline(always)]
                || Kernel::new(graph, x).sum::<S>(hubs[*hub] as usize, edges.clone()),
            )
        });
        let mut hub_rows = vec![[0.0; W]; hubs.len()];
        for ((hub, _), sum) in pieces.iter().zip(sums) {
            hub_rows[*hub] = hub_rows[*hub].plus(sum.widened());
        }
        let hub_rows = hub_rows.iter().map(|row| row.rounded()).collect();
        Self { x, graph, isa, hubs, hub_rows }
    }

    /// Fills `product` with the rows of Lx from node `first` on.
    #[inline(never)]
    pub fn rows(&self, first: usize, product: &mut [[S; W]]) {
        let (kernel, offsets) = (Kernel::new(self.graph, self.x), &self.graph.offsets[first..]);
        self.isa.run_on::<[S; W], _>(
            #[inline(always)]
            move || {
                for ((row, ends), node) in product.iter_mut().zip(offsets.windows(2)).zip(first..) {
                    prefetch_far(std::slice::from_ref(row), 32);
                    let edges = ends[0] as usize..ends[1] as usize;
                    *row = if edges.len() > HUB_DEGREE {
                        self.hub_rows[self.hubs.partition_point(|&hub| (hub as usize) < node)]
                    } else {
                        kernel.sum(node, edges)
                    };
                }
            },
        );
    }

    /// Fills `product` with the rows of Lx of these nodes.
    #[inline(never)]
    pub fn listed_rows(&self, nodes: &[u32], product: &mut [[S; W]]) {
        let (graph, x) = (self.graph, self.x);
        // The rows that hold about `FAR` arcs.
        let ahead = (FAR * x.len() / graph.targets.len().max(1)).clamp(3, FAR);
        self.isa.run_on::<[S; W], _>(
            #[inline(always)]
            move || {
                for (index, (row, &node)) in product.iter_mut().zip(nodes).enumerate() {
                    let soon = nodes
                        .get(index + ahead)
                        .map_or(&[][..], |&soon| graph.neighbours(soon as usize));
                    soon.iter().take(FAR).for_each(|&to| prefetch_far(x, to as usize));
                    let (own, mut sum) = (x[node as usize].rounded::<S>(), [S::ZERO; W]);
                    for (to, weight) in graph.edges_of(node as usize) {
                        sum =
                            sum.plus(own.minus(x[to as usize].rounded()).scaled(S::narrow(weight)));
                    }
                    *row = sum;
                }
            },
        );
    }
}

/// The edges of each hub, by its position among the hubs, in pieces.
fn hub_pieces(graph: &Graph, hubs: &[u32]) -> Vec<(usize, Range<usize>)> {
    let pieces = |(hub, &node): (usize, &u32)| {
        let edges = graph.row(node as usize);
        let starts = edges.clone().step_by(HUB_DEGREE);
        starts.map(move |start| (hub, start..edges.end.min(start + HUB_DEGREE)))
    };
    hubs.iter().enumerate().flat_map(pieces).collect()
}

/// Plain slices, by value, so that they stay in registers.
#[derive(Clone, Copy)]
struct Kernel<'a, T, const W: usize> {
    targets: &'a [u32],
    weights: Option<&'a [f64]>,
    x: &'a [[T; W]],
}

impl<'a, T: Float, const W: usize> Kernel<'a, T, W> {
    fn new(graph: &'a Graph, x: &'a [[T; W]]) -> Self {
        let weights = graph.weighted.as_ref().map(|weighted| &weighted.weights[..]);
        Self { targets: &graph.targets, weights, x }
    }

    #[inline(always)]
    fn sum<S: Float>(self, node: usize, edges: Range<usize>) -> [S; W] {
        let Self { targets, weights, x } = self;
        let own: [S; W] = x[node].rounded();
        let near = &targets[edges.clone()];
        let ahead = &targets.get(edges.start + FAR..edges.end + FAR).unwrap_or(near)[..near.len()];
        prefetch_far(x, node + 32);
        prefetch_far(targets, edges.end + 4 * FAR);
        match weights {
            None => sum_terms(
                near.len(),
                #[inline(always)]
                |edge| {
                    prefetch_far(x, ahead[edge] as usize);
                    own.minus(x[near[edge] as usize].rounded())
                },
            ),
            Some(weights) => {
                let weights = &weights[edges][..near.len()];
                sum_terms(
                    near.len(),
                    #[inline(always)]
                    |edge| {
                        prefetch_far(x, ahead[edge] as usize);
                        own.minus(x[near[edge] as usize].rounded()).scaled(S::narrow(weights[edge]))
                    },
                )
            }
        }
    }
}

/// Σ `term(i)` for i below `count`.
#[inline(always)]
pub fn sum_terms<S: Float, const W: usize>(count: usize, term: impl Fn(usize) -> [S; W]) -> [S; W] {
    let (mut sum, mut next) = ([S::ZERO; W], 0);
    if count >= LONG_ROW {
        while next < count - 3 {
            let (low, high) =
                (term(next).plus(term(next + 1)), term(next + 2).plus(term(next + 3)));
            sum = sum.plus(low.plus(high));
            next += 4;
        }
    }
    for edge in next..count {
        sum = sum.plus(term(edge));
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::random::Random;
    use crate::kernel::lanes;

    fn check<T: Float, const W: usize>(graph: &Graph) {
        let mut random = Random::new(2);
        let rows = graph.node_count();
        let x: Vec<[T; W]> = (0..rows).map(|_| lanes(|_| T::narrow(random.normal()))).collect();
        let products = Isa::all().into_iter().map(|isa| {
            let mut product = vec![[T::ZERO; W]; rows];
            Product::<T, W>::new(graph, isa, &x, 0..rows).rows(0, &mut product);
            product
        });
        let products: Vec<_> = products.collect();
        assert!(products.iter().all(|product| *product == products[0]));
        for (node, lane) in (0..rows).flat_map(|row| (0..W).map(move |lane| (row, lane))) {
            let value = |node: usize| x[node][lane].widen();
            let around: f64 = graph.edges_of(node).map(|(to, w)| w * value(to as usize)).sum();
            let error =
                products[0][node][lane].widen() - (graph.degree(node) * value(node) - around);
            assert!(error.abs() <= 64.0 * T::ROUNDING * graph.degree(node), "row {node}: {error}");
        }
    }

    #[test]
    fn the_kernel_matches_the_plain_product_on_every_instruction_set() {
        let mut random = Random::new(1);
        let nodes = 2 * HUB_DEGREE + 100;
        let mut edges: Vec<_> = (0..nodes as u32 - 9).map(|leaf| (77, leaf)).collect();
        edges.extend((0..nodes).map(|_| (random.below(nodes) as u32, random.below(nodes) as u32)));
        let weighted = edges.iter().map(|&(a, b)| (a, b, random.uniform()));
        let weighted = Graph::from_weighted_edges(nodes, weighted).unwrap();
        for graph in [Graph::from_edges(nodes, edges).unwrap(), weighted] {
            check::<f32, 16>(&graph);
            check::<f32, 1>(&graph);
            check::<f64, 4>(&graph);
            check::<f64, 8>(&graph);
        }
    }
}
