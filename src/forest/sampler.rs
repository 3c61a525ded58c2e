//! Draws numbered forests. A forest depends on the problem, the seed and its number alone.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::arrows::{Arrows, root_odds};
use super::partition::Tally;
use super::{DONE, LoopCounts, OutOfDraws, Partition, Problem, ROOT};
use super::{choose_sampler, interleaved, loop_counts, popping, wilson};
use crate::graph::random::Random;
use crate::kernel::{Buffer, Pool, parallel};
use crate::{Error, Result};

/// The ways to draw a forest. All have the same law. A `.rsf` file stores the position in this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Algorithm {
    /// Wilson's walk, on one forest at a time.
    Wilson,
    /// Wilson's walk, on several forests at once.
    #[strum(serialize = "wilson")]
    Interleaved,
    /// Cycle popping in batches.
    Popping,
}

impl Algorithm {
    pub const ALL: [Self; 3] = [Self::Wilson, Self::Interleaved, Self::Popping];
}

/// Evaluates `$body` with `$arrows` bound to the arrows of the right type.
macro_rules! with_arrows {
    ($problem:expr, $odds:expr, $arrows:ident => $body:expr) => {
        if $problem.graph.is_weighted() {
            let $arrows = Arrows::<true>::new($problem, $odds);
            $body
        } else {
            let $arrows = Arrows::<false>::new($problem, $odds);
            $body
        }
    };
}

/// The forests of one problem and seed.
#[derive(Debug)]
pub struct Sampler<'a> {
    /// The algorithm, chosen to suit the problem.
    pub algorithm: Algorithm,
    /// Whether partitions get their roots, which takes longer.
    pub keeps_roots: bool,
    /// The draws after which a forest is given up: a few seconds' worth beyond what
    /// any useful q needs.
    draw_limit: u64,
    problem: Problem<'a>,
    seed: u64,
    walk_length: f64,
    pub(super) root_odds: Buffer<u64>,
    scratch: Pool<popping::Scratch>,
    tallies: Pool<Vec<Tally>>,
}

impl<'a> Sampler<'a> {
    /// Prepares to sample.
    pub fn new(problem: Problem<'a>, seed: u64) -> Self {
        let nodes = problem.graph.node_count();
        let (root_odds, walk_length) =
            parallel::join(|| root_odds(&problem), || problem.walk_length());
        Self {
            algorithm: with_arrows!(&problem, &root_odds, arrows => choose_sampler::choose(arrows, problem.graph)),
            keeps_roots: false,
            draw_limit: 100_000_000 + 100 * nodes as u64,
            problem,
            seed,
            walk_length,
            root_odds,
            scratch: Pool::default(),
            tallies: Pool::default(),
        }
    }

    /// Fills `batch` with the partitions of the forests with these numbers.
    pub fn fill(&self, forests: &[usize], batch: &mut [Partition]) -> Result<()> {
        let nodes = self.problem.graph.node_count();
        self.check_walk_length()?;
        for partition in batch.iter_mut().filter(|partition| partition.cell_of.len() != nodes) {
            partition.cell_of = Buffer::zeroed(nodes);
        }
        self.begin(forests, batch.iter_mut().map(|partition| &mut partition.cell_of[..]).collect());
        let takes_turns = self.algorithm == Algorithm::Interleaved;
        self.in_hands(forests, batch, takes_turns, &|hand, batch| self.complete_all(hand, batch))
    }

    /// Fills `batch` with what Wilson's walk counts in the forests with these numbers.
    pub fn count_loops(&self, forests: &[usize], batch: &mut [LoopCounts]) -> Result<()> {
        self.check_walk_length()?;
        self.in_hands(forests, batch, true, &|forests, batch| {
            let walks = batch.iter_mut().zip(forests.iter().map(|&forest| self.stream(forest, 0)));
            with_arrows!(&self.problem, &self.root_odds, arrows => {
                loop_counts::count(arrows, self.problem.graph.node_count(), walks, self.draw_limit)
            })
        })
    }

    /// Deals the forests to the threads, several at once if their walks take turns.
    fn in_hands<F: Send>(
        &self,
        forests: &[usize],
        batch: &mut [F],
        takes_turns: bool,
        draw: &(impl Fn(&[usize], &mut [F]) -> Result<(), OutOfDraws> + Sync),
    ) -> Result<()> {
        let most = if takes_turns { interleaved::MOST_WALKERS } else { 1 };
        let together = batch.len().div_ceil(rayon::current_num_threads()).clamp(1, most);
        let has_failed = AtomicBool::new(false);
        let hands = batch.chunks_mut(together).zip(forests.chunks(together));
        parallel::map(hands, |_, (batch, forests)| {
            if !has_failed.load(Relaxed) && draw(forests, batch).is_err() {
                has_failed.store(true, Relaxed);
            }
        });
        if has_failed.into_inner() { Err(self.explain_endless()) } else { Ok(()) }
    }

    fn check_walk_length(&self) -> Result<()> {
        if self.walk_length > self.draw_limit as f64 { Err(self.explain_endless()) } else { Ok(()) }
    }

    fn complete_all(&self, forests: &[usize], batch: &mut [Partition]) -> Result<(), OutOfDraws> {
        let pairs = batch.iter_mut().zip(forests);
        let takes_turns = self.algorithm == Algorithm::Interleaved && forests.len() > 1;
        let parts = if takes_turns && !self.keeps_roots {
            let forests = pairs
                .map(|(partition, &forest)| (&mut partition.cell_of[..], self.stream(forest, 0)));
            with_arrows!(&self.problem, &self.root_odds, arrows => interleaved::sample(arrows, forests, self.draw_limit))
        } else {
            pairs.map(|(partition, &forest)| self.complete_one(forest, partition)).collect()
        };
        for (partition, parts) in batch.iter_mut().zip(parts?) {
            self.tallies.lend(|tallies| partition.finish(parts, self.problem.q, tallies));
        }
        Ok(())
    }

    fn complete_one(&self, forest: usize, partition: &mut Partition) -> Result<u32, OutOfDraws> {
        let Partition { cell_of, roots, .. } = partition;
        if !self.keeps_roots {
            return self.complete(forest, cell_of, |_, _| ());
        }
        roots.clear();
        let parts = self.complete(forest, cell_of, |node, to| {
            roots.extend((to == ROOT).then_some(node as u32))
        })?;
        for root in roots.clone() {
            roots[(cell_of[root as usize] & !DONE) as usize] = root;
        }
        Ok(parts)
    }

    /// The parent of every node in one forest, or [`ROOT`].
    pub fn parents(&self, forest: usize) -> Result<Vec<u32>> {
        self.check_walk_length()?;
        let mut state = vec![0; self.problem.graph.node_count()];
        let mut parents = state.clone();
        self.begin(&[forest], vec![&mut state]);
        self.complete(forest, &mut state, |node, to| parents[node] = to)
            .map_err(|_| self.explain_endless())?;
        Ok(parents)
    }

    /// The work that the forests of a batch share.
    fn begin(&self, forests: &[usize], states: Vec<&mut [u32]>) {
        if self.algorithm == Algorithm::Popping {
            let stream = |index: usize, block| self.stream(forests[index], 1 + block);
            with_arrows!(&self.problem, &self.root_odds, arrows => {
                popping::draw_first_arrows(arrows, states, stream);
            });
        }
    }

    /// Finishes one forest, and returns its number of parts. `attach(node, parent)` sees each of its arrows.
    fn complete(
        &self,
        forest: usize,
        state: &mut [u32],
        mut attach: impl FnMut(usize, u32),
    ) -> Result<u32, OutOfDraws> {
        let (random, limit) = (self.stream(forest, 0), self.draw_limit);
        with_arrows!(&self.problem, &self.root_odds, arrows => match self.algorithm {
            Algorithm::Wilson | Algorithm::Interleaved => wilson::sample(arrows, state, random, limit, attach),
            Algorithm::Popping => self.scratch.lend(|scratch| {
                let parts = popping::resolve(arrows, self.problem.isa, state, scratch, random, limit)?;
                (0..state.len()).zip(scratch.parents.iter()).for_each(|(node, &to)| attach(node, to));
                Ok(parts)
            }),
        })
    }

    fn stream(&self, forest: usize, purpose: usize) -> Random {
        Random::stream(self.seed, forest as u64, purpose as u64)
    }

    /// Blames the edge that is hardest to leave, if it holds a walk for long; otherwise q.
    fn explain_endless(&self) -> Error {
        let Problem { graph, q, .. } = self.problem;
        let mut worst = (0.0, 0, 0, 0.0);
        for from in 0..graph.node_count() {
            for (to, weight) in graph.edges_of(from).map(|(to, weight)| (to as usize, weight)) {
                let exits = graph.degree(from) + graph.degree(to) - 2.0 * weight;
                let stay = weight / (exits + q.at(from) + q.at(to));
                if stay > worst.0 && weight > 1.0 {
                    worst = (stay, from, to, weight);
                }
            }
        }
        let (stay, from, to, weight) = worst;
        let cause = if stay > self.draw_limit as f64 / 1000.0 {
            format!(
                "the weight {weight:e} between {} and {} is so far above q and the weights around \
                 it that a walk crosses that edge about {stay:.0e} times",
                graph.node_id(from).escape_debug(),
                graph.node_id(to).escape_debug(),
            )
        } else {
            let fault = match q.least() {
                0.0 => "the known values are so few, or held so weakly,".into(),
                least => format!("q = {least:e} is so small beside the weights"),
            };
            format!(
                "{fault} that one forest takes more than {:.0e} random steps",
                self.draw_limit as f64
            )
        };
        Error::EndlessSampling { cause }
    }
}
