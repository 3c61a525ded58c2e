//! Makes the tolerance a promise about the true error, rounding included.
//!
//! CG's residual is updated, not recomputed, and so falls even after x has stopped improving.
//! Each round of CG is therefore checked against the true residual. Where that is too noisy to
//! show anything (a tiny q, an enormous weight), the next round solves for the error itself, and
//! x is accepted if that correction is small. Columns that `f32` cannot settle go on in `f64`.

use super::cg::Cg;
use crate::forest::Problem;
use crate::kernel::{Buffer, Float, Lanes, Tile, lanes, parallel, with_width};
use crate::watch::Watch;

const MOST_ROUNDS: usize = 8;

/// What a solve achieved.
#[derive(Clone, Debug)]
pub struct Solved {
    /// The bound on ‖x − x̂‖₂/‖x̂‖₂ of each column. It is above the tolerance where rounding won.
    pub errors: Vec<f64>,
    /// A bound on every entry of x − x̂.
    pub entry_error: f64,
    /// The passes over the graph.
    pub passes: usize,
}

/// Improves guesses until they are within a tolerance.
#[derive(Clone, Copy, Debug)]
pub struct Solver<'a> {
    /// The graph and q.
    pub problem: Problem<'a>,
    /// The relative error to reach in every column.
    pub tolerance: f64,
    /// Whether Chebyshev's iteration takes the place of CG.
    pub is_chebyshev: bool,
    /// Hears of each step.
    pub watch: &'a Watch,
}

impl Solver<'_> {
    /// Improves `x`, in its own precision as far as that goes.
    pub fn solve<T: Float>(&self, x: &mut Tile<'static, T>, y: &Tile<'_, T>) -> Solved {
        let open = vec![f64::INFINITY; y.span.len];
        let mut solved = Solved { errors: open, entry_error: f64::INFINITY, passes: 0 };
        let is_widest = T::ROUNDING == f64::ROUNDING;
        if is_widest || self.is_within_reach_of::<T>() {
            with_width!(y.span.width(), W => self.rounds::<T, W>(x.rows_mut(), y.rows(), &mut solved));
        }
        let reachable = self.tolerance > 2.0 * T::ROUNDING;
        let open: Vec<_> = solved.errors.iter().map(|&error| error > self.tolerance).collect();
        if !is_widest && open.contains(&true) {
            let (mut wide, y) = (x.map::<f64>(|_, x| x), y.map::<f64>(|_, y| y));
            let spare = if reachable { T::ROUNDING / 2.0 } else { 0.0 };
            let finer = Self { tolerance: self.tolerance - spare, ..*self };
            // Columns that are done stay done under the finer tolerance.
            let errors = solved.errors.clone();
            solved.errors =
                open.iter().map(|&open| if open { f64::INFINITY } else { 0.0 }).collect();
            with_width!(y.span.width(), W => finer.rounds::<f64, W>(wide.rows_mut(), y.rows(), &mut solved));
            *x = wide.map(|_, x| x);
            for (lane, error) in solved.errors.iter_mut().enumerate() {
                *error = if open[lane] { *error + T::ROUNDING / 2.0 } else { errors[lane] };
            }
        }
        solved
    }

    /// Rounding x to `T` puts about ε · d/q of noise into the residual bound.
    fn is_within_reach_of<T: Float>(&self) -> bool {
        let in_range = self.problem.q.least() > 1e-12 && self.problem.q.at(0) < 1e12;
        in_range && 4.0 * T::ROUNDING * (1.0 + self.problem.walk_length()) < self.tolerance
    }

    fn rounds<T: Float, const W: usize>(
        &self,
        x: &mut [[T; W]],
        y: &[[T; W]],
        solved: &mut Solved,
    ) {
        let mut cg = Cg::<T, W>::new(&self.problem, self.is_chebyshev);
        let mut errors: [f64; W] = lanes(|c| solved.errors.get(c).copied().unwrap_or(0.0));
        let mut open: [bool; W] = errors.map(|error| error > self.tolerance);
        let mut correction = Buffer::<T>::default();
        for round in 0.. {
            cg.restart(x, y);
            let (bound, norm) = (cg.error_bound(), cg.solution_norm());
            for c in 0..W {
                if open[c] {
                    errors[c] = errors[c].min(relative::<T>(bound[c], norm[c]));
                    open[c] = errors[c] > self.tolerance;
                }
            }
            solved.entry_error = cg.entry_bound();
            if !open.contains(&true) || round == MOST_ROUNDS {
                break;
            }
            if round == 0 {
                self.iterate(&mut cg, x, open, None, solved.passes);
                errors = lanes(|c| if open[c] { f64::INFINITY } else { errors[c] });
                continue;
            }
            let correction = correction.reuse(x.len() * W);
            correction.fill(T::ZERO);
            let correction = correction.as_chunks_mut().0;
            self.iterate(&mut cg, correction, open, Some(norm), solved.passes);
            let (left, moved) = (cg.error_bound(), cg.solution_norm());
            parallel::map(x.chunks_mut(4096).zip(correction.chunks(4096)), |_, (x, d)| {
                x.iter_mut().zip(d).for_each(|(x, d)| *x = x.plus(*d));
            });
            for c in 0..W {
                if open[c] {
                    let error = relative::<T>(moved[c] + left[c], norm[c]);
                    let stalled = round > 1 && error > errors[c] / 2.0;
                    errors[c] = error;
                    open[c] = error > self.tolerance && !stalled;
                }
            }
            if !open.contains(&true) {
                break;
            }
        }
        let columns = solved.errors.len();
        solved.errors.copy_from_slice(&errors[..columns]);
        solved.passes += cg.laplacian.passes();
    }

    /// Steps until the bound of every open column is below the tolerance, with room for rounding.
    /// `x` is the solution, or a correction to a solution whose norm is given.
    fn iterate<T: Float, const W: usize>(
        &self,
        cg: &mut Cg<'_, T, W>,
        x: &mut [[T; W]],
        mut active: [bool; W],
        corrected_norm: Option<[f64; W]>,
        earlier_passes: usize,
    ) {
        let goal =
            self.tolerance.max(T::ROUNDING) * if corrected_norm.is_some() { 0.25 } else { 0.6 };
        for _ in 0..self.most_steps() {
            let (bound, norm) = (cg.error_bound(), corrected_norm.unwrap_or(cg.solution_norm()));
            // A NaN, from an overflow, also ends a column.
            active = lanes(|c| active[c] && bound[c] > goal * (norm[c] - bound[c]));
            if !active.contains(&true) {
                return;
            }
            let worst =
                (0..W).filter(|&c| active[c]).map(|c| bound[c] / norm[c]).fold(0.0, f64::max);
            self.watch.steps(earlier_passes + cg.laplacian.passes(), worst);
            cg.step(x, active);
        }
    }

    /// Far more than CG needs: by the condition number, or by the dimension.
    fn most_steps(&self) -> usize {
        let by_condition = 100.0 * (2.0 + 2.0 * self.problem.stiffness()).sqrt();
        let by_dimension = 10 * self.problem.graph.node_count();
        (by_condition as usize).min(if self.is_chebyshev {
            by_dimension.max(20_000)
        } else {
            by_dimension
        }) + 1000
    }
}

/// ‖e‖/‖x̂‖, from a bound on ‖e‖ and from ‖x‖. A value of type `T` is never sure to be closer than
/// its rounding.
fn relative<T: Float>(error: f64, norm: f64) -> f64 {
    match error {
        0.0 if norm == 0.0 => 0.0,
        _ if error < norm && norm.is_finite() => (error / (norm - error)).max(T::ROUNDING),
        _ => f64::INFINITY,
    }
}
