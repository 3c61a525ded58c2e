//! A given number of steps F ← αSF + (1 − α)Y, with S = T^(−σ) W T^(σ−1) as in a propagation.

use ndarray::{Array2, ArrayView2};

use super::report::Report;
use super::run::Run;
use super::smoothed::Smoothed;
use crate::Result;
use crate::graph::Graph;
use crate::kernel::{Buffer, Float, Isa, inlined, parallel};

/// The name of the plan in a report.
pub const PLAN: &str = "hops";
const ROWS_PER_TASK: usize = 512;

/// The steps on one graph.
pub struct Hops {
    /// W without its self-loops, by rows.
    givers: Graph,
    /// The diagonal of S.
    stays: Vec<f64>,
    /// The diagonals of T^(−σ) and of T^(σ−1).
    row_factors: Vec<f64>,
    column_factors: Vec<f64>,
    alpha: f64,
    count: usize,
}

impl Hops {
    pub fn new(
        graph: &Graph,
        givers: Graph,
        mut loops: Vec<f64>,
        sigma: f64,
        alpha: f64,
        count: usize,
    ) -> Self {
        // A node with no way out keeps what it has.
        let is_dangling =
            |&(node, &mut self_loop): &(usize, &mut f64)| graph.degree(node) + self_loop == 0.0;
        loops
            .iter_mut()
            .enumerate()
            .filter(is_dangling)
            .for_each(|(_, self_loop)| *self_loop = 1.0);
        let totals = Vec::from_iter(
            loops.iter().enumerate().map(|(node, self_loop)| graph.degree(node) + self_loop),
        );
        let powers = |exponent: f64| totals.iter().map(|total| total.powf(exponent)).collect();
        let stays = loops.iter().zip(&totals).map(|(self_loop, total)| self_loop / total).collect();
        Self {
            givers,
            stays,
            row_factors: powers(-sigma),
            column_factors: powers(sigma - 1.0),
            alpha,
            count,
        }
    }

    /// Takes the steps from finite columns.
    pub fn take<T: Float>(&self, y: ArrayView2<'_, T>, run: &Run) -> Result<Smoothed<T>> {
        let (y, monitor) = (y.as_standard_layout(), run.monitor());
        let (nodes, columns) = y.dim();
        let seeds = y.as_slice().expect("the layout is standard");
        let (mut last, mut spare): (Option<Array2<T>>, _) = (None, None);
        for _ in 0..self.count {
            monitor.check()?;
            let mut next = spare.take().unwrap_or_else(|| Buffer::zeroed_array(nodes, columns));
            let from =
                last.as_ref().map_or(seeds, |last| last.as_slice().expect("it is row-major"));
            self.step(seeds, from, next.as_slice_mut().expect("it is row-major"), columns.max(1));
            spare = last.replace(next);
        }
        let values = last.unwrap_or_else(|| y.to_owned());
        let mut report = Report::of(&self.givers, columns, run);
        (report.plan, report.laplacian_passes, report.unbiased) = (Some(PLAN), self.count, true);
        Ok(Smoothed::new(values, None, report))
    }

    fn step<T: Float>(&self, seeds: &[T], from: &[T], to: &mut [T], width: usize) {
        let (alpha, isa) = (self.alpha, Isa::best());
        parallel::map(to.chunks_mut(ROWS_PER_TASK * width), |task, block| {
            let mut sums = vec![0.0; width];
            isa.run(inlined(
                #[inline(always)]
                || {
                    for (row, node) in block.chunks_exact_mut(width).zip(task * ROWS_PER_TASK..) {
                        sums.fill(0.0);
                        add_row(&mut sums, 1.0 - alpha, &seeds[node * width..]);
                        add_row(&mut sums, alpha * self.stays[node], &from[node * width..]);
                        let row_factor = alpha * self.row_factors[node];
                        for (giver, weight) in self.givers.edges_of(node) {
                            let factor = row_factor * weight * self.column_factors[giver as usize];
                            add_row(&mut sums, factor, &from[giver as usize * width..]);
                        }
                        row.iter_mut().zip(&sums).for_each(|(value, &sum)| *value = T::narrow(sum));
                    }
                },
            ));
        });
    }
}

#[inline(always)]
fn add_row<T: Float>(sums: &mut [f64], factor: f64, row: &[T]) {
    sums.iter_mut().zip(row).for_each(|(sum, value)| *sum += factor * value.widen());
}
