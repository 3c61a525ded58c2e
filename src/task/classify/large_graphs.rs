//! Settles the classes of a large network by conjugate gradients on X = αPX + (1 − α)Y, in tiles of `f32`.
//!
//! A round ends with a plain step, whose change is a residual r. The errors are then at most αP(I − αP)⁻¹|r|, and one
//! more solve, of a single column, gives that at each node. Where it does not settle the classes, the solver takes over.

use super::argmax::Argmax;
use super::best_classes::{BestClasses, SETTLED_RATIO};
use super::classified::RESULT_BYTES;
use super::spreading::{Spreading, degree_or_one};
use crate::engine::hops::averaging::Averaging;
use crate::engine::run::{Goal, Run};
use crate::graph::components::Components;
use crate::kernel::{Buffer, Lanes, Stored, lanes, parallel};
use crate::monitor::Monitor;
use crate::solve::{ComponentIndex, PreparedGraph, prefetch_stream};
use crate::{Classified, Graph, Method, Report, Result};

/// A smaller graph fits the cache, where the solver is as quick.
const LEAST_ARCS: usize = 2_000_000;
/// With a larger α, the solver needs fewer passes.
const LARGEST_ALPHA: f64 = 0.96;
/// The residual of the first round; that of the first round of tiles that do not all fit in memory, and so start again
/// in every round; and that at which `f32` gives out far from the labels.
const TOLERANCES: [f32; 3] = [3e-4, 1e-5, 1e-9];
const MOST_STEPS: usize = 100;
/// The rounding of a step, as a share of a node's top score.
const ROUNDING: f32 = 16.0 * f32::EPSILON;
/// The bytes a node beside the tiles: its label, its standing and its residual.
const NODE_BYTES: u64 = 24;
const NO_LABEL: u32 = u32::MAX;
const ROWS_PER_TASK: usize = 4096;

/// Whether the steps are worth a try on this job.
pub fn suits(graph: &PreparedGraph, run: &Run, alpha: f64) -> bool {
    matches!(run.goal, Goal::Accuracy(None))
        && (run.method, run.max_iterations) == (Method::Auto, None)
        && alpha <= LARGEST_ALPHA
        && !graph.graph().is_directed()
        && graph.graph().targets.len() >= LEAST_ARCS
        && !graph.profile().is_mesh_like
}

/// The steps of one classification. Its rows are in the order of the [`Averaging`].
pub struct Rounds {
    averaging: Averaging,
    monitor: Monitor,
    alpha: f64,
    sigma: f64,
    classes: usize,
    class_at: Vec<u32>,
    /// `None` where memory is short.
    components: Option<ComponentIndex>,
    /// The lanes of a tile, and whether all tiles fit in memory together.
    width: usize,
    holds_all: bool,
}

/// What a round has found.
struct Round {
    best: Vec<Argmax<f32>>,
    /// At each node, the largest residual, and later a bound on the errors.
    errors: Vec<[f32; 1]>,
    /// The sum of the squares of each class's scores.
    squares: Vec<f64>,
    passes: usize,
}

impl Rounds {
    pub fn new(
        graph: &Graph,
        given: &[(u32, u32)],
        classes: usize,
        [alpha, sigma]: [f64; 2],
        run: &Run,
    ) -> Result<Self> {
        let nodes = graph.node_count() as u64;
        // The result is made once the tiles are gone.
        let ledger = Averaging::least_ledger(graph, run.ledger).freeing(RESULT_BYTES * nodes);
        let bytes = |lanes: usize| nodes * (NODE_BYTES + 4 * lanes as u64);
        let is_useful = |&width: &usize| width < 2 * classes && bytes(4 * width) <= ledger.left();
        let width = [16, 8].into_iter().find(is_useful).unwrap_or(4);
        ledger.require(bytes(4 * width + 4), "this job")?;
        let whole = bytes(3 * width + classes.next_multiple_of(width));
        let holds_all = whole <= ledger.left();
        let spare = ledger.left() - if holds_all { whole } else { bytes(4 * width) };
        graph.release_arcs();
        let averaging = Averaging::new(graph, None, spare)?;
        let mut class_at = vec![NO_LABEL; graph.node_count()];
        for &(node, class) in given {
            class_at[averaging.order.position_of(node as usize)] = class;
        }
        let has_room = holds_all && spare >= averaging.givers.arc_bytes() + 8 * nodes;
        let components = has_room.then(|| ComponentIndex::of(Components::of(&averaging.givers)));
        let monitor = run.monitor();
        Ok(Self {
            averaging,
            monitor,
            alpha,
            sigma,
            classes,
            class_at,
            components,
            width,
            holds_all,
        })
    }

    /// The round that leaves few enough nodes in doubt, if `f32` reaches one, and their number.
    fn settle(&self) -> Result<Option<(Round, usize)>> {
        if self.averaging.degrees.iter().any(|degree| !(1e-12..1e12).contains(degree)) {
            return Ok(None);
        }
        let [first, without_guesses, last] = TOLERANCES;
        let mut tolerance = if self.holds_all { first } else { without_guesses };
        let (mut solutions, mut passes) = (Vec::new(), 0);
        loop {
            let mut round = match self.width {
                16 => self.round::<16>(&mut solutions, tolerance),
                8 => self.round::<8>(&mut solutions, tolerance),
                _ => self.round::<4>(&mut solutions, tolerance),
            }?;
            passes += round.passes;
            self.bound_errors(&mut round, tolerance)?;
            let sureness = |(best, [error]): (&Argmax<f32>, &[f32; 1])| {
                (best.top > 0.0).then(|| best.margin() / (2.0 * error))
            };
            let mut sureness =
                Vec::from_iter(round.best.iter().zip(&round.errors).filter_map(sureness));
            let allowed = sureness.len() / SETTLED_RATIO;
            let least = *sureness.select_nth_unstable_by(allowed, f32::total_cmp).1;
            if least > 1.0 || tolerance <= last {
                let doubts = sureness.iter().filter(|&&ratio| ratio <= 1.0).count();
                return Ok((least > 1.0).then_some((Round { passes, ..round }, doubts)));
            }
            tolerance = last.max(tolerance * least / 4.0);
        }
    }

    /// Solves all classes to a tolerance. `solutions` has those of the round before, if they are held.
    fn round<const W: usize>(
        &self,
        solutions: &mut Vec<Buffer<f32>>,
        tolerance: f32,
    ) -> Result<Round> {
        let nodes = self.class_at.len();
        let (best, errors) = (vec![Argmax::default(); nodes], vec![[0.0]; nodes]);
        let mut round = Round { best, errors, squares: Vec::new(), passes: 0 };
        let mut earlier = std::mem::take(solutions).into_iter();
        let mut scratch = [(); 3].map(|()| Buffer::zeroed(nodes * W));
        for first in (0..self.classes).step_by(W) {
            let (guess, width) = (earlier.next(), W.min(self.classes - first));
            let (has_guess, mut solution) =
                (guess.is_some(), guess.unwrap_or_else(|| Buffer::zeroed(nodes * W)));
            let x = solution.as_chunks_mut::<W>().0;
            let [r, p, stepped] = scratch.each_mut().map(|tile| tile.as_chunks_mut().0);
            let seeds = |position| self.seeds(first, position);
            let steps = self.solve(seeds, [x, r, p, stepped], has_guess, tolerance)?;
            let blocks =
                round.best.chunks_mut(ROWS_PER_TASK).zip(round.errors.chunks_mut(ROWS_PER_TASK));
            let [squares] = parallel::sum(blocks, |task, (best, errors)| {
                let mut squares = [0.0; W];
                for ((best, [error]), position) in
                    best.iter_mut().zip(errors).zip(task * ROWS_PER_TASK..)
                {
                    let row = stepped[position];
                    *best = best.with(first, &row);
                    *error = row.minus(x[position]).magnitudes().into_iter().fold(*error, f32::max);
                    squares = squares.plus(row.widened().times(row.widened()));
                }
                [squares]
            });
            round.squares.extend(&squares[..width]);
            round.passes = round.passes.max(steps);
            solutions.extend(self.holds_all.then_some(solution));
            self.monitor.columns(first + width, self.classes);
        }
        Ok(round)
    }

    /// A row of (1 − α)Y, for the classes from `first` on.
    #[inline(always)]
    fn seeds<const W: usize>(&self, first: usize, position: usize) -> [f32; W] {
        let mut row = [0.0; W];
        if let Some(seed) = row.get_mut((self.class_at[position] as usize).wrapping_sub(first)) {
            let degree = degree_or_one(&self.averaging.givers, position);
            *seed = ((1.0 - self.alpha) * degree.powf(self.sigma - 1.0)) as f32;
        }
        row
    }

    /// Solves X = αPX + B by conjugate gradients in the inner product of the degrees. `x` is zero unless it has a
    /// guess. Leaves the plain step from the result in `image`, and returns the passes.
    fn solve<const W: usize>(
        &self,
        b: impl Fn(usize) -> [f32; W] + Sync + Copy,
        [x, r, p, image]: [&mut [[f32; W]]; 4],
        has_guess: bool,
        tolerance: f32,
    ) -> Result<usize> {
        let (alpha, totals, [least, _]) =
            (self.alpha as f32, &self.averaging.totals, self.averaging.degrees);
        let weighted = |position: usize, a: [f32; W], b: [f32; W]| {
            a.scaled(totals[position].max(least) as f32).times(b)
        };
        let ratios = |a: [f64; W], b: [f64; W]| {
            lanes(|c| if b[c] > 0.0 { (a[c] / b[c]) as f32 } else { 0.0 })
        };
        let plain_step = |x: &[[f32; W]], stepped: &mut [[f32; W]]| {
            self.averaging.pass(
                x,
                stepped,
                None,
                &self.monitor,
                (),
                #[inline(always)]
                move |position, mean, row, ()| *row = mean.scaled(alpha).plus(b(position)),
            )
        };
        let size = sum_over_rows(r, p, |position, r, _| {
            *r = b(position);
            weighted(position, *r, *r)
        });
        let (goal, mut passes) = (f64::from(tolerance).powi(2) * size.iter().sum::<f64>(), 1);
        if has_guess {
            passes += plain_step(x, r).map(|_| 1)?;
        }
        // The slowest mode is the constant on the largest component. It is an eigenvector, and so takes no pass.
        let is_in_giant = |row| self.components.as_ref().is_some_and(|all| all.is_in_giant(row));
        let giant = |position| [f32::from(is_in_giant(position)); W];
        let moment = sum_over_rows(r, x, |position, r, x| {
            *r = r.minus(*x);
            weighted(position, *r, giant(position))
        });
        let mass = (0..x.len()).filter(|&row| is_in_giant(row)).map(|row| totals[row]).sum();
        let level = ratios(moment, [mass; W]);
        let mut squares = sum_over_rows(r, x, |position, r, x| {
            let level = level.times(giant(position));
            (*r, *x) = (r.minus(level), x.plus(level.scaled(1.0 / (1.0 - alpha))));
            weighted(position, *r, *r)
        });
        let mut turn = [0.0; W];
        while passes < MOST_STEPS && squares.iter().sum::<f64>() > goal {
            passes += 1;
            sum_over_rows(p, r, |_, p, r| {
                *p = r.plus(p.times(turn));
                [0.0; W]
            });
            let direction = &*p;
            let curvatures = self.averaging.pass(
                direction,
                image,
                None,
                &self.monitor,
                [0.0; W],
                #[inline(always)]
                move |position, mean, row, sum| {
                    *row = direction[position].minus(mean.scaled(alpha));
                    *sum = sum.plus(weighted(position, *row, direction[position]));
                },
            )?;
            let curvature = curvatures.iter().fold([0.0; W], |all, sum| all.plus(sum.widened()));
            let length = ratios(squares, curvature);
            let next = sum_over_rows(r, x, |position, r, x| {
                *x = x.plus(direction[position].times(length));
                *r = r.minus(image[position].times(length));
                weighted(position, *r, *r)
            });
            turn = ratios(next, std::mem::replace(&mut squares, next));
        }
        plain_step(x, image).map(|_| passes)
    }

    /// Turns the residuals into bounds on the errors. The error of this solve is bounded by its largest residual.
    fn bound_errors(&self, Round { best, errors, .. }: &mut Round, tolerance: f32) -> Result<()> {
        let (alpha, rounding) =
            (self.alpha as f32, |position: usize| ROUNDING * best[position].top);
        let residuals =
            parallel::tabulate(best.len(), |position| [errors[position][0] + rounding(position)]);
        let [mut z, mut r, mut p] = [(); 3].map(|()| vec![[0.0]; best.len()]);
        let tiles = [&mut z[..], &mut r, &mut p, errors];
        self.solve(|position| residuals[position], tiles, false, tolerance.max(ROUNDING))?;
        let lacks = z.iter().zip(&*errors).map(|([z], [stepped])| stepped - z + ROUNDING * z.abs());
        let rest = lacks.fold(0.0, f32::max) * alpha / (1.0 - alpha);
        for (position, [error]) in errors.iter_mut().enumerate() {
            *error += rest + rounding(position) - residuals[position][0];
        }
        Ok(())
    }

    /// The classes, unless too many stay in doubt. `spreading` makes the system, once the tiles are gone.
    pub fn classify<'a>(
        self,
        spreading: impl Fn() -> Spreading<'a>,
        run: &Run,
    ) -> Result<Option<Classified>> {
        let Some((round, doubts)) = self.settle()? else { return Ok(None) };
        let Round { best, errors, squares, passes } = round;
        let error = errors.iter().map(|[error]| f64::from(*error).powi(2)).sum::<f64>().sqrt();
        let relative = |norm: f64| error / (norm - error).max(f64::MIN_POSITIVE);
        let of_class = |squares: f64| if squares > 0.0 { relative(squares.sqrt()) } else { 0.0 };
        let spreading = spreading();
        let mut report = Report::of(spreading.graph(), self.classes, run);
        report.set_errors(squares.into_iter().map(of_class));
        report.laplacian_passes = passes;
        let in_node_order = parallel::tabulate(best.len(), |node| {
            best[self.averaging.order.position_of(node)].widened()
        });
        self.averaging.givers.release_arcs();
        drop((self, best, errors));
        let found =
            BestClasses { best: in_node_order, noise: Some(0.0), report, ..BestClasses::default() };
        let result = Classified { settled: true, ..spreading.decide(found, None)? };
        let allowed = (result.classes.len() - result.unreachable) / SETTLED_RATIO;
        Ok((doubts + result.distant <= allowed).then_some(result))
    }
}

/// Adds up `term(position, row of a, row of b)`, which may change those rows.
fn sum_over_rows<const W: usize>(
    a: &mut [[f32; W]],
    b: &mut [[f32; W]],
    term: impl Fn(usize, &mut [f32; W], &mut [f32; W]) -> [f32; W] + Sync,
) -> [f64; W] {
    let blocks = a.chunks_mut(ROWS_PER_TASK).zip(b.chunks_mut(ROWS_PER_TASK));
    let [sum] = parallel::sum(blocks, |task, (a, b)| {
        f32::run::<W, _>(
            #[inline(always)]
            || {
                let mut sum = [0.0; W];
                for ((a, b), position) in a.iter_mut().zip(b).zip(task * ROWS_PER_TASK..) {
                    [&*a, &*b].into_iter().for_each(prefetch_stream);
                    sum = sum.plus(term(position, a, b));
                }
                [sum.widened()]
            },
        )
    });
    sum
}
