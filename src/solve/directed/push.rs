//! The system Bx = b of a directed graph, by columns of B: a residual at node j, once it is taken
//! into x_j, is pushed to the nodes that take from j. In node order that is Gauss–Seidel's method.

use crate::graph::Graph;
use crate::kernel::{Isa, Lanes, lanes};

/// The allowance for a residual is this many times ε, times the size of its terms.
const ROUNDINGS: f64 = 4.0;

/// B, with the norm of the residual that bounds the error.
#[derive(Debug)]
pub struct PushMatrix {
    /// Row j lists the nodes that take from j.
    pub receivers: Graph,
    /// Δ_i = q_i + d_i
    pub diagonal: Vec<f64>,
    /// Whether that norm is Σ|r_i|, for the transposed system, or else max |r_i|/f_i.
    pub is_sum: bool,
    /// The floor f; or, for the sum, each node's share of the work. A sweep passes over a residual
    /// that is small beside this.
    pub thresholds: Vec<f64>,
    pub isa: Isa,
}

impl PushMatrix {
    /// Takes each residual above `least` times its node's bar into x, which may be empty. What stays
    /// behind so has a norm of at most `least`.
    #[inline(never)]
    pub fn sweep<const W: usize>(&self, x: &mut [[f64; W]], r: &mut [[f64; W]], least: [f64; W]) {
        let (columns, thresholds, diagonal) =
            (self.columns(), &self.thresholds[..r.len()], &self.diagonal[..r.len()]);
        self.isa.run_on::<[f64; W], _>(
            #[inline(always)]
            move || {
                for node in 0..r.len() {
                    let (own, bar) = (r[node], least.scaled(thresholds[node]));
                    let is_above: [bool; W] = lanes(|c| own[c].abs() > bar[c]);
                    if is_above != [false; W] {
                        let taken: [f64; W] = lanes(|c| if is_above[c] { own[c] } else { 0.0 });
                        let step = taken.scaled(1.0 / diagonal[node]);
                        r[node] = own.minus(taken);
                        if let Some(x) = x.get_mut(node) {
                            *x = x.plus(step);
                        }
                        columns.push(node, step, r);
                    }
                }
            },
        );
    }

    /// r ← r − Bx. Returns the allowance for the rounding of that, in the residual's norm.
    #[inline(never)]
    pub fn subtract<const W: usize>(&self, x: &[[f64; W]], r: &mut [[f64; W]]) -> [f64; W] {
        let (columns, Self { diagonal, thresholds, is_sum, .. }) = (self.columns(), self);
        let (sum, largest) = self.isa.run_on::<[f64; W], _>(
            #[inline(always)]
            move || {
                let (mut sum, mut largest) = ([0.0; W], [0.0; W]);
                for (node, &own) in x.iter().enumerate() {
                    if own != [0.0; W] {
                        let held = own.scaled(diagonal[node]);
                        r[node] = r[node].minus(held);
                        columns.push(node, own, r);
                        (sum, largest) =
                            (sum.plus(held.magnitudes()), largest.larger(own.magnitudes()));
                    }
                }
                (sum, largest)
            },
        );
        let stiffness = || {
            diagonal
                .iter()
                .zip(thresholds)
                .map(|(diagonal, floor)| diagonal / floor)
                .fold(0.0, f64::max)
        };
        let size = if *is_sum { sum } else { largest.scaled(stiffness()) };
        size.scaled(2.0 * ROUNDINGS * f64::EPSILON)
    }

    /// The norm of a residual.
    #[inline(never)]
    pub fn norm<const W: usize>(&self, r: &[[f64; W]]) -> [f64; W] {
        self.isa.run_on::<[f64; W], _>(
            #[inline(always)]
            || {
                let mut norm = [0.0; W];
                for (own, floor) in r.iter().zip(&self.thresholds) {
                    norm = if self.is_sum {
                        norm.plus(own.magnitudes())
                    } else {
                        norm.larger(own.magnitudes().scaled(1.0 / floor))
                    };
                }
                norm
            },
        )
    }

    fn columns(&self) -> SparseColumns<'_> {
        let graph = &self.receivers;
        SparseColumns { offsets: &graph.offsets, targets: &graph.targets, weights: graph.weights() }
    }
}

/// Plain slices, by value, so that they stay in registers.
#[derive(Clone, Copy)]
struct SparseColumns<'a> {
    offsets: &'a [u64],
    targets: &'a [u32],
    weights: &'a [f64],
}

impl SparseColumns<'_> {
    /// r_i ← r_i + w · `value` along each arc of a node.
    #[inline(always)]
    fn push<const W: usize>(self, node: usize, value: [f64; W], r: &mut [[f64; W]]) {
        let arcs = self.offsets[node] as usize..self.offsets[node + 1] as usize;
        if let Some(weights) = self.weights.get(arcs.clone()) {
            for (&to, &weight) in self.targets[arcs].iter().zip(weights) {
                r[to as usize] = r[to as usize].plus(value.scaled(weight));
            }
        } else {
            for &to in &self.targets[arcs] {
                r[to as usize] = r[to as usize].plus(value);
            }
        }
    }
}
