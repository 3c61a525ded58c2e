//! The heat kernel exp(−tL), by its Chebyshev series.
//!
//! With λ at least the largest eigenvalue of L, Z = I − 2L/λ and τ = tλ/2,
//! exp(−tL) = Σ c_k T_k(Z), where c_k = 2e^(−τ)I_k(τ) and c_0 is half that. No T_k(Z) has a norm above
//! 1, so the sum of the later c_k bounds the error.

use super::centring::Sources;
use super::cost::{Bytes, Size};
use super::error_bound::goal::{Measure, ResidualBounds};
use super::error_bound::{ColumnBound, Limit};
use super::objective::Objective;
use super::prepared_graph::PreparedGraph;
use super::rows::{Arena, NO_SUMS, PerColumn, Shape, leading, rows, rows_mut, sum_kernel};
use super::tile_solver::{Parts, Solved, Take, Tile, TileSolver};
use crate::forest::OwnedQ;
use crate::graph::Graph;
use crate::graph::laplacian::Product;
use crate::kernel::{
    Buffer, Float, Isa, Lanes, MAX_WIDTH, Pool, TileValues, lanes, parallel, with_width,
};
use crate::{Error, Result};

const NAME: &str = "chebyshev";
/// A larger τ would take more than a few hundred thousand steps.
const LARGEST_TAU: f64 = 1e10;
/// `f32` is tried first if it would do for a result that is this many times smaller than its signal.
const EXPECTED_DECAY: f64 = 10.0;

struct Heat {
    graph: Graph,
    /// 2/λ
    unit: f64,
    tau: f64,
    /// c_k, and the sum of those after it.
    terms: Vec<[f64; 2]>,
}

/// Finds the terms of the series for a time that is finite and not negative.
pub fn set_up(graph: &PreparedGraph, time: f64) -> Result<Parts> {
    let largest = largest_eigenvalue_bound(graph.graph());
    let tau = time * largest / 2.0;
    if tau > LARGEST_TAU {
        return Err(Error::invalid(format!(
            "t is {time:e}, and on these weights the series would not finish above {:.0e}; choose a smaller t, or smooth with q = 1/t",
            2.0 * LARGEST_TAU / largest
        )));
    }
    let unit = if tau > 0.0 { 2.0 / largest } else { 0.0 };
    let numbering = graph.as_given();
    Ok(Parts {
        tile_solver: Box::new(Heat { graph: graph.graph().clone(), unit, tau, terms: terms(tau) }),
        plan: NAME,
        sources: Sources::of(&Objective::Variation, numbering.clone(), &OwnedQ::Uniform(1.0)),
        measure: Measure::of(&Objective::Variation, numbering, 1.0, |_| 1.0),
        widths: [MAX_WIDTH; 2],
        shares_rows: true,
        candidates: Vec::new(),
    })
}

impl Heat {
    /// The rounding of a whole series, over the norm of its signal. That of step j is in T_k up to
    /// k − j + 1 times, and Σ c_k k² is τ.
    fn allowance<S: Float>(&self) -> f64 {
        S::ROUNDING * (4.0 + 2.0 * self.tau)
    }

    /// Sums the series in `S` for the open columns, and writes them to `x`. Returns their bounds,
    /// and the steps.
    fn series<S: Float>(
        &self,
        &Tile { y, goal, max_iterations, monitor, .. }: &Tile<'_>,
        mut is_open: [bool; MAX_WIDTH],
        [x, last, before]: [&mut [S]; 3],
    ) -> Result<([ColumnBound; MAX_WIDTH], usize)> {
        y.shape.sum_blocks(4096, [&mut *x, &mut *last], &|first, [x, last]| {
            y.right_hand_side(first, last);
            x.iter_mut().zip(last).for_each(|(x, y)| *x = *y * S::narrow(self.terms[0][0]));
            NO_SUMS
        });
        let (size, offset) = (y.norms(&[], last).map(|norms| norms.centred_norm), y.offset());
        let known = |c: usize, step: usize, norms: ResidualBounds| {
            norms.with_error(self.terms[step][1] * size[c], self.allowance::<S>() * size[c])
        };
        let (mut vectors, mut steps) = ([last, before], [0; MAX_WIDTH]);
        for step in (1..self.terms.len()).take(max_iterations) {
            monitor.check()?;
            let factors = is_open.map(|is_open| f64::from(is_open) * self.terms[step][0]);
            let [last, before] = vectors;
            let squares = with_width!(y.shape.width, W => self.step::<S, W>(y.shape, step, rows(last), [before, x], &factors));
            vectors = [before, last];
            let mut worst = 0.0_f64;
            for (c, is_open) in is_open.iter_mut().enumerate().filter(|lane| *lane.1) {
                let variation = squares[c].sqrt();
                let norm = variation.hypot(offset[c]);
                let norms = ResidualBounds { variation, norm, ..ResidualBounds::default() };
                let known = known(c, step, norms);
                steps[c] = step;
                *is_open = known.residual.powi(2) > goal.target(&known);
                worst = worst.max(known.residual / variation);
            }
            if !is_open.contains(&true) {
                break;
            }
            monitor.steps(step, worst);
        }
        let norms = y.norms(&[], x);
        let limit =
            |c: usize| if steps[c] == max_iterations { Limit::Iterations } else { Limit::Rounding };
        let bounds = lanes(|c| goal.bound(&known(c, steps[c], norms[c]), y.scales[c], limit(c)));
        Ok((bounds, steps.into_iter().max().unwrap_or(0)))
    }

    /// Overwrites T_(k−2) y with T_k y, and adds that to x. Returns Σx².
    fn step<S: Float, const W: usize>(
        &self,
        shape: Shape,
        k: usize,
        last: &[[S; W]],
        vectors: [&mut [S]; 2],
        factors: &PerColumn,
    ) -> PerColumn {
        let graph = &self.graph;
        let laplacian = Product::<S, W>::new(graph, Isa::best(), last, 0..last.len());
        let scratch = Pool::<Buffer<S>>::default();
        let (unit, factors) = (S::narrow(self.unit), leading::<S, W>(factors));
        shape.sum_blocks(graph.block_rows(), vectors, &|first, [before, x]| {
            scratch.lend(|scratch| {
                let (product, last) = (rows_mut::<S, W>(scratch.reuse(x.len())), &last[first..]);
                let (before, x) = (rows_mut::<S, W>(before), rows_mut::<S, W>(x));
                laplacian.rows(first, product);
                sum_kernel(
                    x.len(),
                    #[inline(always)]
                    move |row| {
                        let once = last[row].minus(product[row].scaled(unit));
                        before[row] =
                            if k == 1 { once } else { once.plus(once).minus(before[row]) };
                        x[row] = x[row].plus(before[row].times(factors));
                        [x[row].times(x[row])]
                    },
                )
            })
        })[0]
    }
}

impl TileSolver for Heat {
    fn bytes(&self, width: usize) -> Bytes {
        Size::of(&self.graph, false, width).bytes(0, 4)
    }

    fn solve(&self, tile: &Tile, mut arena: Arena, take: &mut Take) -> Result<Option<Solved>> {
        let (shape, tolerance) = (tile.y.shape, tile.goal.tolerance);
        let [narrow, last, before] = [(); 3].map(|()| arena.take::<f32>(shape.len()));
        let mut is_open = lanes(|c| c < tile.columns);
        let (mut bounds, mut passes) = ([ColumnBound::NONE; MAX_WIDTH], 0);
        if EXPECTED_DECAY * self.allowance::<f32>() <= tolerance
            && (1e-12..1e12).contains(&self.unit)
        {
            (bounds, passes) = self.series(tile, is_open, [narrow, last, before])?;
            is_open = lanes(|c| is_open[c] && bounds[c].of_objective > tolerance);
        }
        let mut x = TileValues::Single(narrow);
        if is_open.contains(&true) {
            let [wide, last, before] = [(); 3].map(|()| arena.take::<f64>(shape.len()));
            let (closer, steps) = self.series(tile, is_open, [wide, last, before])?;
            for c in (0..tile.columns).filter(|&c| !is_open[c]) {
                (c..wide.len())
                    .step_by(shape.width)
                    .for_each(|place| wide[place] = narrow[place].into());
            }
            bounds = lanes(|c| if is_open[c] { closer[c] } else { bounds[c] });
            (x, passes) = (TileValues::Double(wide), passes + steps);
        }
        take(x, None);
        Ok(Some(Solved { bounds: bounds[..tile.columns].to_vec(), passes, plan: NAME }))
    }
}

/// Merris's bound: the most that a degree and the weighted mean of its neighbours' add up to.
fn largest_eigenvalue_bound(graph: &Graph) -> f64 {
    parallel::largest(graph.node_count(), 4096, |node| {
        let degree = graph.degree(node);
        let share = |(to, weight): (u32, f64)| weight / degree * graph.degree(to as usize);
        degree + graph.edges_of(node).map(share).sum::<f64>()
    })
}

/// Each c_k with the sum of the later ones. The ratios I_k/I_(k−1) come from Miller's backward
/// recurrence, and all c_k add up to 1.
fn terms(tau: f64) -> Vec<[f64; 2]> {
    let count = if tau > 0.0 { (14.0 * tau.sqrt()) as usize + 40 } else { 1 };
    let mut ratios = vec![0.0; count + 1];
    (1..count).rev().for_each(|k| ratios[k] = tau / (2.0 * k as f64 + tau * ratios[k + 1]));
    let mut sizes = vec![1.0];
    (1..count).for_each(|k| sizes.push(sizes[k - 1] * ratios[k] * if k == 1 { 2.0 } else { 1.0 }));
    let (total, mut tail) = (sizes.iter().rev().sum::<f64>(), 0.0);
    let mut terms = vec![[0.0; 2]; count];
    for k in (0..count).rev() {
        terms[k] = [sizes[k] / total, tail];
        tail += terms[k][0];
    }
    terms
}
