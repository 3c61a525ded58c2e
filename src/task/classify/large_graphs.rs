//! Settles the classes of a large network by Chebyshev's steps X ← αPX + (1 − α)Y, on tiles of `f32`.
//!
//! A round ends with a plain step, whose change is a residual r. The error is then at most Σ (αP)ᵏ|r| over k ≥ 1, which
//! a few passes over one column bound at each node. Where that does not settle the classes, the solver takes over.

use super::argmax::Argmax;
use super::best_classes::{BestClasses, SETTLED_RATIO};
use super::decide::Task;
use super::draws::RESULT_BYTES;
use super::spreading::degree_or_one;
use crate::engine::hops::averaging::Averaging;
use crate::engine::hops::{accelerated_steps, momenta};
use crate::engine::run::{Goal, Run};
use crate::kernel::{Buffer, Lanes, parallel};
use crate::monitor::Monitor;
use crate::solve::PreparedGraph;
use crate::{Classified, Graph, Method, Report, Result};

/// A smaller graph fits the cache, where the solver is as quick.
const LEAST_ARCS: usize = 2_000_000;
/// With a larger α, the solver needs fewer passes.
const LARGEST_ALPHA: f64 = 0.96;
/// The error that the first round aims at, and that at which `f32` gives out. Tiles that do not all fit in memory
/// start again in every round, so they go half the way between the two at once.
const ERRORS: [f64; 2] = [2e-2, 1e-7];
/// The plain steps that end a round. They damp the rough part of the residual, which the bound overrates.
const PLAIN_STEPS: usize = 2;
/// The rounding of a step, as a share of a node's top score.
const ROUNDING: f32 = 16.0 * f32::EPSILON;
const MOST_BOUND_PASSES: usize = 8;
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
    /// The lanes of a tile, and whether all tiles fit in memory together.
    width: usize,
    holds_all: bool,
}

/// What a round has found.
pub struct Round {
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
        let bytes = |lanes: usize| nodes * (NODE_BYTES + 8 * lanes as u64);
        let is_useful = |&width: &usize| width < 2 * classes && bytes(width) <= ledger.left();
        let width = [16, 8].into_iter().find(is_useful).unwrap_or(4);
        ledger.require(bytes(width.max(8)), "this job")?;
        let holds_all = bytes(classes.next_multiple_of(width)) <= ledger.left();
        let spare =
            ledger.left() - bytes(if holds_all { classes.next_multiple_of(width) } else { width });
        graph.release_arcs();
        let (averaging, mut class_at) =
            (Averaging::new(graph, None)?.within(spare), vec![NO_LABEL; graph.node_count()]);
        given
            .iter()
            .for_each(|&(node, class)| class_at[averaging.position_of(node as usize)] = class);
        Ok(Self {
            averaging,
            monitor: run.monitor(),
            alpha,
            sigma,
            classes,
            class_at,
            width,
            holds_all,
        })
    }

    /// The round that leaves few enough nodes in doubt, if `f32` reaches one.
    pub fn settle(&self) -> Result<Option<Round>> {
        if self.averaging.degrees.iter().any(|degree| !(1e-12..1e12).contains(degree)) {
            return Ok(None);
        }
        let [first, most] = ERRORS.map(|error| accelerated_steps(self.alpha, error));
        let tiles = if self.holds_all { self.classes.div_ceil(self.width) } else { 1 };
        let mut tiles = Vec::from_iter((0..tiles).map(|_| <[Buffer<f64>; 2]>::default()));
        let (mut done, mut wanted) = (0, if self.holds_all { first } else { (first + most) / 2 });
        loop {
            let steps = if self.holds_all { done..wanted } else { 0..wanted };
            let mut round = match self.width {
                16 => self.round::<16>(&mut tiles, steps),
                8 => self.round::<8>(&mut tiles, steps),
                _ => self.round::<4>(&mut tiles, steps),
            }?;
            tiles
                .iter_mut()
                .filter(|_| !self.holds_all)
                .for_each(|tile| *tile = Default::default());
            self.bound_errors(&mut round)?;
            let sureness = |(best, [error]): (&Argmax<f32>, &[f32; 1])| {
                (best.top > 0.0).then(|| best.margin() / (2.0 * error))
            };
            let mut sureness =
                Vec::from_iter(round.best.iter().zip(&round.errors).filter_map(sureness));
            let allowed = sureness.len() / SETTLED_RATIO;
            let least = f64::from(*sureness.select_nth_unstable_by(allowed, f32::total_cmp).1);
            if least > 1.0 || wanted >= most {
                return Ok((least > 1.0).then_some(round));
            }
            (done, wanted) =
                (wanted, most.min(wanted + 1 + accelerated_steps(self.alpha, least.max(1e-3))));
        }
    }

    /// Takes all classes through these steps.
    fn round<const W: usize>(
        &self,
        tiles: &mut [[Buffer<f64>; 2]],
        steps: std::ops::Range<usize>,
    ) -> Result<Round> {
        let (Self { averaging, class_at, alpha, sigma, classes, .. }, nodes) =
            (self, self.class_at.len());
        let (best, errors) = (vec![Argmax::default(); nodes], vec![[0.0]; nodes]);
        let mut round = Round { best, errors, squares: Vec::new(), passes: steps.end };
        for first in (0..*classes).step_by(W) {
            let pair = &mut tiles[first / W % tiles.len()];
            let [mut current, mut older] =
                pair.each_mut().map(|tile| tile.reuse_as::<f32>(nodes * W).as_chunks_mut::<W>().0);
            let seed = |position: usize, lane: usize| {
                let is_label = class_at[position] as usize == first + lane;
                if is_label {
                    ((1.0 - alpha) * degree_or_one(&averaging.givers, position).powf(sigma - 1.0))
                        as f32
                } else {
                    0.0
                }
            };
            if steps.start == 0 {
                parallel::fill(older, ROWS_PER_TASK, |_| [0.0; W]);
                parallel::fill(current, ROWS_PER_TASK, |position| {
                    std::array::from_fn(|lane| seed(position, lane))
                });
            } else if steps.start % 2 == 1 {
                std::mem::swap(&mut current, &mut older);
            }
            // The start, or the plain step that ended the last round, is Chebyshev's first.
            for (step, momentum) in steps.clone().zip(momenta(*alpha).skip(1)) {
                let momentum = if step + PLAIN_STEPS < steps.end { momentum } else { 1.0 };
                let [of_mean, of_seed, of_older] =
                    [momentum * alpha, momentum, 1.0 - momentum].map(|weight| weight as f32);
                averaging.pass(
                    current,
                    older,
                    None,
                    &self.monitor,
                    (),
                    #[inline(always)]
                    move |position, mean, row, ()| {
                        *row = mean.scaled(of_mean).plus(row.scaled(of_older));
                        let lane = (class_at[position] as usize).wrapping_sub(first);
                        if lane < W {
                            row[lane] += of_seed * seed(position, lane);
                        }
                    },
                )?;
                std::mem::swap(&mut current, &mut older);
                self.monitor
                    .columns(first + W.min(classes - first) * (step + 1) / steps.end, *classes);
            }
            let blocks =
                round.best.chunks_mut(ROWS_PER_TASK).zip(round.errors.chunks_mut(ROWS_PER_TASK));
            let [squares] = parallel::sum(blocks, |task, (best, errors)| {
                let mut squares = [0.0; W];
                for ((best, [error]), position) in
                    best.iter_mut().zip(errors).zip(task * ROWS_PER_TASK..)
                {
                    let row = current[position];
                    *best = best.with(first, &row);
                    *error =
                        row.minus(older[position]).magnitudes().into_iter().fold(*error, f32::max);
                    squares = squares.plus(row.widened().times(row.widened()));
                }
                [squares]
            });
            round.squares.extend(&squares[..W.min(classes - first)]);
        }
        Ok(round)
    }

    /// Turns the residuals into bounds on the errors. The terms that are not summed are bounded by the largest
    /// value of the last one.
    fn bound_errors(&self, Round { best, errors, .. }: &mut Round) -> Result<()> {
        let (alpha, mut largest) = (self.alpha as f32, f32::INFINITY);
        let mut term = parallel::tabulate(best.len(), |position| {
            [errors[position][0] + ROUNDING * best[position].top]
        });
        let mut next = vec![[0.0]; best.len()];
        parallel::fill(errors, ROWS_PER_TASK, |position| [ROUNDING * best[position].top]);
        for _ in 0..MOST_BOUND_PASSES {
            let tops = self.averaging.pass(
                &term,
                &mut next,
                None,
                &self.monitor,
                0.0_f32,
                #[inline(always)]
                move |_, [mean], [value], top| {
                    *value = alpha * mean;
                    *top = top.max(*value);
                },
            )?;
            std::mem::swap(&mut term, &mut next);
            errors.iter_mut().zip(&term).for_each(|(error, term)| *error = error.plus(*term));
            let before = std::mem::replace(&mut largest, tops.into_iter().fold(0.0, f32::max));
            if largest > before / 2.0 {
                break;
            }
        }
        errors.iter_mut().for_each(|[error]| *error += largest * alpha / (1.0 - alpha));
        Ok(())
    }

    /// The classes, unless the nodes that no step has reached leave too many in doubt.
    pub fn decide(
        self,
        Round { best, errors, squares, passes }: Round,
        task: &Task<'_>,
        run: &Run,
    ) -> Result<Option<Classified>> {
        let is_in_doubt = |(best, [error]): &(&Argmax<f32>, &[f32; 1])| {
            best.top > 0.0 && best.margin() <= 2.0 * error
        };
        let doubts = best.iter().zip(&errors).filter(is_in_doubt).count();
        let error = errors.iter().map(|[error]| f64::from(*error).powi(2)).sum::<f64>().sqrt();
        let relative = |squares: f64| {
            if squares > 0.0 {
                error / (squares.sqrt() - error).max(f64::MIN_POSITIVE)
            } else {
                0.0
            }
        };
        let mut report =
            Report { plan: Some("chebyshev"), ..Report::of(task.graph, self.classes, run) };
        report.add_columns(None, Some(&Vec::from_iter(squares.into_iter().map(relative))), passes);
        let in_node_order =
            parallel::tabulate(best.len(), |node| best[self.averaging.position_of(node)].widened());
        self.averaging.givers.release_arcs();
        drop((self, best, errors));
        let found =
            BestClasses { best: in_node_order, noise: Some(0.0), report, ..BestClasses::none(0) };
        let result = Classified { settled: true, ..task.decide(found, None)? };
        let allowed = (result.classes.len() - result.unreachable) / SETTLED_RATIO;
        Ok((doubts + result.distant <= allowed).then_some(result))
    }
}
