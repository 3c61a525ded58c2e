//! The mean and the spread, over forests, of what each tells of the trace, the diagonal or the
//! determinant.

use super::diagonal::{Scratch, excess_of_walk, rare_variance, step_on_each_side};
use super::reduce::at_least;
use crate::Result;
use crate::forest::{LoopCounts, Partition, Problem, Q, Sampler};
use crate::kernel::{Pool, parallel};
use crate::monitor::Monitor;

const ROWS_PER_TASK: usize = 8192;
/// A pilot's forests are numbered from here, so that its choice does not bias the estimate.
const FIRST_PILOT: usize = 1 << 40;
/// Each half of a pilot has about this many nodes times forests.
const PILOT_VALUES: usize = 25_000;

/// What is taken from each forest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Statistic {
    /// Its number of trees, for tr K.
    Roots,
    /// A step on each side of its partition, for tr K and the diagonal.
    Steps,
    /// The draws at each node, for the same. They vary less under a small q, and allow gaps.
    Draws,
    /// Its erased loops, for log det(Q + L).
    Loops,
}

impl Statistic {
    /// The steps, which need symmetry, unless their rare events would vary more than the count of roots.
    pub fn for_trace(problem: Problem<'_>) -> Self {
        if problem.graph.is_directed() {
            return Self::Roots;
        }
        let Q::PerNode(q) = problem.q else { return Self::Steps };
        let [of_steps, of_roots] = parallel::sums(q.len(), |node| {
            let kept = q[node] / problem.diagonal(node);
            [kept * kept * rare_variance(problem, node), kept * (1.0 - kept)]
        });
        if of_steps <= of_roots { Self::Steps } else { Self::Roots }
    }
}

/// The forests so far. No bit depends on how they are batched.
pub struct Survey<'a> {
    /// What each gives.
    pub statistic: Statistic,
    pub forests: usize,
    /// Their mean estimate of the trace, or of the log-determinant.
    pub mean: f64,
    /// The random steps that the first one took, or an estimate of them.
    pub draws: f64,
    /// The sum of the squared distances from the mean.
    scatter: f64,
    /// The sum of each node's excesses and that of their squares, if the diagonal is wanted.
    sums: Vec<[f64; 2]>,
    first_forest: usize,
    problem: Problem<'a>,
    sampler: Sampler<'a>,
    batch: usize,
    partitions: Vec<Partition>,
    excesses: Vec<Vec<f32>>,
    walks: Vec<LoopCounts>,
    scratch: Pool<Scratch>,
    monitor: Monitor,
}

impl<'a> Survey<'a> {
    /// No forests yet. They will be drawn `batch` at a time.
    pub fn new(
        problem: Problem<'a>,
        statistic: Statistic,
        seed: u64,
        batch: usize,
        monitor: Monitor,
    ) -> Self {
        Self {
            statistic,
            forests: 0,
            mean: 0.0,
            draws: 0.0,
            scatter: 0.0,
            sums: Vec::new(),
            first_forest: 0,
            problem,
            sampler: Sampler::new(problem, seed),
            batch,
            partitions: Vec::new(),
            excesses: Vec::new(),
            walks: Vec::new(),
            scratch: Pool::default(),
            monitor,
        }
    }

    /// Makes a new survey of the steps one of the diagonal. It takes the draws instead if a pilot shows them to have the
    /// smaller relative error.
    pub fn of_diagonal(mut self) -> Result<Self> {
        let silent = self.monitor.silent();
        let monitor = std::mem::replace(&mut self.monitor, silent);
        let allows_steps = self.problem.q.least() != 0.0 && !self.problem.graph.is_directed();
        if !(allows_steps && self.pilot_prefers_steps()?) {
            self.statistic = Statistic::Draws;
            (self.partitions, self.excesses) = Default::default();
        }
        self.restart(0);
        Ok(Self { monitor, ..self })
    }

    /// The draws at a node are geometric, so their relative variance is 1 − 1/(1 + x). That of the
    /// steps comes from two halves of the pilot. It is over the smaller one, since a rare large value
    /// would otherwise hide behind itself.
    fn pilot_prefers_steps(&mut self) -> Result<bool> {
        let nodes = self.problem.graph.node_count();
        let half = (PILOT_VALUES / nodes.max(1)).clamp(1, 128);
        self.restart(FIRST_PILOT);
        self.draw_until(half)?;
        let first = Vec::from_iter(self.sums.iter().map(|sums| sums[0] as f32));
        self.draw_until(2 * half)?;
        let (problem, sums, half) = (self.problem, &self.sums, half as f64);
        let [of_steps, of_draws] = parallel::sums(nodes, |node| {
            let first = f64::from(first[node]);
            let [a, b] = [first, sums[node][0] - first].map(|sum| 1.0 + sum / half);
            let variance = rare_variance(problem, node).max(half * (a - b).powi(2) / 2.0);
            [variance / a.min(b).powi(2), 1.0 - 2.0 / (a + b)]
        });
        Ok(of_steps <= of_draws)
    }

    fn restart(&mut self, first_forest: usize) {
        (self.first_forest, self.forests, self.mean, self.scatter) = (first_forest, 0, 0.0, 0.0);
        self.sums.clear();
        self.sums.resize(self.problem.graph.node_count(), [0.0; 2]);
    }

    /// The variance of one forest's estimate. It is NaN after a single one.
    pub fn variance(&self) -> f64 {
        self.scatter / (self.forests - 1) as f64
    }

    /// The mean excess of a node, and its standard error.
    pub fn excess(&self, node: usize) -> [f64; 2] {
        let ([sum, squares], count) = (self.sums[node], self.forests as f64);
        let scatter =
            if self.forests > 1 { (squares - sum * sum / count).max(0.0) } else { f64::NAN };
        [sum / count, (scatter / (count * (count - 1.0))).sqrt()]
    }

    /// Draws further forests, until there are `total`.
    pub fn draw_until(&mut self, total: usize) -> Result<()> {
        while self.forests < total {
            self.monitor.check()?;
            let numbers = (self.forests..total).take(self.batch);
            let numbers = Vec::from_iter(numbers.map(|number| self.first_forest + number));
            let estimates = match self.statistic {
                Statistic::Roots | Statistic::Steps => self.add_partitions(&numbers)?,
                Statistic::Draws | Statistic::Loops => self.add_walks(&numbers)?,
            };
            for estimate in estimates {
                self.forests += 1;
                let gap = estimate - self.mean;
                self.mean += gap / self.forests as f64;
                self.scatter += gap * (estimate - self.mean);
            }
            self.monitor.forests(self.forests, total);
        }
        Ok(())
    }

    fn add_partitions(&mut self, numbers: &[usize]) -> Result<Vec<f64>> {
        let problem = self.problem;
        let batch = at_least(&mut self.partitions, numbers.len());
        self.sampler.fill(numbers, batch)?;
        if self.forests == 0 {
            self.draws = expected_draws(problem, &batch[0]);
        }
        if self.statistic == Statistic::Roots {
            return Ok(batch.iter().map(|partition| partition.parts() as f64).collect());
        }
        let excesses = at_least(&mut self.excesses, batch.len());
        let traces = parallel::map(batch.iter().zip(&mut *excesses), |_, (partition, excess)| {
            excess.resize(self.sums.len(), 0.0);
            self.scratch.lend(|scratch| step_on_each_side(problem, partition, scratch, excess))
        });
        add_excesses(&mut self.sums, excesses, |excess, node| excess[node].into());
        Ok(traces)
    }

    fn add_walks(&mut self, numbers: &[usize]) -> Result<Vec<f64>> {
        let problem = self.problem;
        let batch = at_least(&mut self.walks, numbers.len());
        self.sampler.count_loops(numbers, batch)?;
        if self.forests == 0 {
            self.draws = batch[0].total_draws as f64;
        }
        let nodes = problem.graph.node_count();
        if self.statistic == Statistic::Loops {
            let [most] = parallel::sums(nodes, |node| [problem.diagonal(node).ln()]);
            return Ok(batch.iter().map(|walk| most - walk.harmonic_sum).collect());
        }
        let excess = |walk: &LoopCounts, node| excess_of_walk(problem, walk, node);
        add_excesses(&mut self.sums, batch, excess);
        let kept = |node| problem.q.at(node) / problem.diagonal(node);
        let trace = |_, walk| (0..nodes).map(|node| kept(node) * (1.0 + excess(walk, node))).sum();
        Ok(parallel::map(batch.iter(), trace))
    }
}

fn add_excesses<F: Sync>(
    sums: &mut [[f64; 2]],
    forests: &[F],
    excess: impl Fn(&F, usize) -> f64 + Sync,
) {
    parallel::map(sums.chunks_mut(ROWS_PER_TASK), |task, sums| {
        for forest in forests {
            for ([sum, squares], node) in sums.iter_mut().zip(task * ROWS_PER_TASK..) {
                let excess = excess(forest, node);
                (*sum, *squares) = (*sum + excess, *squares + excess * excess);
            }
        }
    });
}

/// An estimate of Σ Δ_i G_ii from one partition.
fn expected_draws(problem: Problem<'_>, partition: &Partition) -> f64 {
    let unit = if let Q::Uniform(q) = problem.q { q } else { 1.0 };
    let mass = |node| unit * partition.mass[partition.part_of(node)];
    (0..problem.graph.node_count()).map(|node| problem.diagonal(node) / mass(node)).sum()
}
