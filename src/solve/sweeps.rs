//! A first guess by over-relaxed Gauss–Seidel sweeps.
//!
//! Where walks mix quickly, a sweep gains nearly a digit, half as much again as a step of CG. It
//! also works in place, and so moves a quarter of the vectors. The one slow mode there is the
//! constant, which is taken out after each sweep: x̂ has the q-weighted mean of y.
//!
//! The nodes are taken in a fixed number of stages. Those of one stage are updated together from
//! the values before it, so the threads have no say in the result.
//!
//! Nothing here is trusted. A column stops when it looks good enough or gains too little, and
//! [`super::refine`] then takes its true residual.

use super::{Guess, PerColumn};
use crate::forest::{Problem, Q};
use crate::graph::laplacian::Product;
use crate::kernel::{Buffer, Float, Lanes, Tile, lanes, parallel, with_width};
use crate::monitor::Monitor;

const STAGES: usize = 32;
/// A sweep that leaves more of the residual than this hands over to CG.
const SLOW_RATIO: f64 = 0.45;
/// Rounding x to `f32` leaves about this much of the first residual.
const ROUNDING_RATIO: f64 = 3e-8;

/// The sweeps of one problem.
pub struct Sweeps<'a> {
    pub problem: Problem<'a>,
    /// Σd/Σq
    pub walk_length: f64,
    /// The diagonal that turns a residual into a bound on the error, and its least entry.
    pub floor: (Q<'a>, f64),
    /// Whether the constant is taken out. That leaves rounding errors where x̂ is zero.
    pub shifts: bool,
    pub tolerance: f64,
    pub monitor: &'a Monitor,
}

/// What a sweep adds up: rᵀQ⁻¹r as each node met it, Σq(y − x), Σq, and ‖x‖².
type Sums<const W: usize> = [[f64; W]; 4];

impl Sweeps<'_> {
    /// Improves on the constant `base`. Returns the guess, the passes over the graph, and whether
    /// every column looks done.
    pub fn run<T: Float>(&self, y: &Tile<'_, T>, base: &PerColumn) -> (Guess, usize, bool) {
        let mut x = Tile::zeroed(y.span, y.height());
        with_width!(y.span.width(), W => {
            let (base, passes, looks_done) = self.iterate(y.rows::<W>(), lanes(|c| base[c]), x.rows_mut());
            (Guess::Single(lanes(|c| if c < W { base[c] } else { 0.0 }), x), passes, looks_done)
        })
    }

    /// The guess is `base + x`. A change of `base` shifts it without a pass.
    fn iterate<T: Float, const W: usize>(
        &self,
        y: &[[T; W]],
        mut base: [f64; W],
        x: &mut [[f32; W]],
    ) -> ([f64; W], usize, bool) {
        let (rows, relaxation) = (self.problem.graph.block_rows(), self.relaxation());
        // The product with a constant is zero, so the first step needs no pass.
        let [first, mut misfit, mass, _] = parallel::sum(x.chunks_mut(rows), |block, x| {
            self.relax(block * rows, y, None, (base, [1.0; W]), x)
        });
        let (mut is_active, mut before) = (first.map(|first| first > 0.0), first);
        let (mut staged, mut passes, mut looks_done) = (Buffer::<f32>::default(), 0, true);
        loop {
            base = lanes(|c| {
                if is_active[c] && self.shifts { base[c] + misfit[c] / mass[c] } else { base[c] }
            });
            if passes > 0 {
                is_active = lanes(|c| is_active[c] && before[c] > 0.0);
            }
            if !is_active.contains(&true) {
                return (base, passes, looks_done);
            }
            let omega = is_active.map(|is_active| if is_active { relaxation } else { 0.0 });
            let [residual, left, _, norm] = self.sweep(y, (base, omega), x, &mut staged);
            (passes, misfit) = (passes + 1, left);
            // The sweep met the residual that the one before left, and has shrunk it as much again.
            let ratio: [f64; W] = lanes(|c| (residual[c] / before[c]).sqrt());
            let rounding = first.scaled(ROUNDING_RATIO * ROUNDING_RATIO);
            let expected = residual.times(ratio).times(ratio);
            let error: [f64; W] =
                lanes(|c| ((expected[c] + rounding[c]) / self.floor.1 / norm[c]).sqrt());
            self.monitor.steps(
                passes,
                (0..W).filter(|&c| is_active[c]).map(|c| error[c]).fold(0.0, f64::max),
            );
            let goes_on = |c: usize| {
                let is_rounding = expected[c] < rounding[c] / 4.0;
                (passes == 1 || ratio[c] < SLOW_RATIO) && error[c] > self.tolerance && !is_rounding
            };
            looks_done &= (0..W).all(|c| !is_active[c] || goes_on(c) || error[c] <= self.tolerance);
            before =
                lanes(
                    |c| if goes_on(c) && !self.monitor.is_cancelled() { residual[c] } else { 0.0 },
                );
        }
    }

    /// The best factor on a random graph of this mean degree. It is close to 1.
    fn relaxation(&self) -> f32 {
        let graph = self.problem.graph;
        let neighbours = 2.0 * graph.edge_count() as f64 / graph.node_count() as f64;
        (1.0 + (self.walk_length / (1.0 + self.walk_length)).powi(2) / neighbours.max(8.0)) as f32
    }

    fn sweep<T: Float, const W: usize>(
        &self,
        y: &[[T; W]],
        columns: ([f64; W], [f32; W]),
        x: &mut [[f32; W]],
        staged: &mut Buffer<f32>,
    ) -> Sums<W> {
        let Problem { graph, isa, .. } = self.problem;
        let (rows, mut totals) = (graph.block_rows(), [[0.0; W]; 4]);
        let stage_rows = x.len().div_ceil(STAGES).next_multiple_of(rows).max(4 * rows);
        for start in (0..x.len()).step_by(stage_rows) {
            let stage = start..x.len().min(start + stage_rows);
            let staged = staged.reuse(stage.len() * W).as_chunks_mut().0;
            let product = Product::new(graph, isa, x, stage.clone());
            let sums = parallel::sum(staged.chunks_mut(rows), |block, next| {
                product.rows(start + block * rows, next);
                self.relax(start + block * rows, y, Some(product.x), columns, next)
            });
            totals = std::array::from_fn(|index| totals[index].plus(sums[index]));
            let blocks = x[stage].chunks_mut(4 * rows).zip(staged.chunks(4 * rows));
            parallel::map(blocks, |_, (x, next)| x.copy_from_slice(next));
        }
        totals
    }

    /// Turns the rows of Lx in `next` into x + ω(Q + D)⁻¹r. Without an x, it is zero.
    #[inline(never)]
    fn relax<T: Float, const W: usize>(
        &self,
        first: usize,
        y: &[[T; W]],
        x: Option<&[[f32; W]]>,
        (base, omega): ([f64; W], [f32; W]),
        next: &mut [[f32; W]],
    ) -> Sums<W> {
        let (Problem { graph, q, isa }, floor) = (self.problem, self.floor.0);
        let coarse: [T; W] = base.rounded();
        let fine: [f32; W] = base.minus(coarse.widened()).rounded();
        let (shift, zero) = (base.rounded(), [0.0; W]);
        isa.run(
            #[inline(always)]
            move || {
                let (mut sums, mut mass) = ([zero; 3], 0.0);
                for ((row, y), node) in next.iter_mut().zip(&y[first..]).zip(first..) {
                    let (own, lx) = if let Some(x) = x { (x[node], *row) } else { (zero, zero) };
                    let (q, y) = (q.at(node) as f32, y.minus(coarse).rounded::<f32>().minus(fine));
                    let residual = y.minus(own).scaled(q).minus(lx);
                    *row = own
                        .plus(residual.times(omega).scaled(1.0 / (q + graph.degree(node) as f32)));
                    let value = row.plus(shift);
                    sums = [
                        sums[0].plus(residual.times(residual).scaled(1.0 / floor.at(node) as f32)),
                        sums[1].plus(y.minus(*row).scaled(q)),
                        sums[2].plus(value.times(value)),
                    ];
                    mass += f64::from(q);
                }
                [sums[0].widened(), sums[1].widened(), [mass; W], sums[2].widened()]
            },
        )
    }
}
