//! How far a propagation's scores stand above those of random seeds of the same degrees.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use ndarray::{ArrayView2, s};

use super::smooth::run::Real;
use super::smooth::smoother::Smoother;
use crate::engine::memory_plan::{Demand, Flow, MemoryPlan};
use crate::engine::nulls::{DegreeBins, NullSets, Standing, false_discovery_rates};
use crate::engine::pipeline::{for_each_panel, panel_in};
use crate::engine::prepared_system::PreparedSystem;
use crate::engine::report::Report;
use crate::engine::run::{Goal, Run};
use crate::engine::source::ColumnSource;
use crate::engine::system::{System, check_rows};
use crate::graph::Graph;
use crate::graph::random::Random;
use crate::kernel::{Buffer, MAX_WIDTH, parallel};
use crate::monitor::Monitor;
use crate::solve::PreparedGraph;
use crate::{Error, Propagation, Result};

/// The seeds dominate a column's norm, so the scores of the other nodes need a closer tolerance than usual.
const TOLERANCE: f64 = 1e-3;
/// The columns in memory at once, whatever the number of nulls: a few tiles for each thread.
const TILES_PER_THREAD: usize = 4;
/// The sets that are read at once.
const SETS_PER_READ: usize = MAX_WIDTH;
/// The bytes for each node beside the columns: its standing, its bin, its statistics, and the sets that are read.
const KEPT_BYTES: u64 = 104 + 8 * SETS_PER_READ as u64;
const ROWS_PER_TASK: usize = 2048;

/// How one column's scores compare with those of its null sets. Each vector has one value for each node.
/// Where the seeds are [excluded](crate::Propagation::exclude_seeds), their z, p and rate are NaN, and so are all
/// those of a column without seeds.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Significance {
    /// The scores of the real seeds.
    pub values: Vec<f64>,
    /// The score less the mean of the null scores, over their standard deviation.
    pub z: Vec<f64>,
    /// (1 + the null scores that are at least as large)/(1 + N).
    pub p: Vec<f64>,
    /// The false discovery rate of Benjamini and Hochberg, over the nodes of this column.
    pub fdr: Vec<f64>,
}

impl Significance {
    /// Up to `count` of the first `nodes` nodes, from the largest z down. Of equal ones, the earlier stand.
    pub fn ranked(&self, count: usize, nodes: usize) -> Vec<u32> {
        let mut ranked =
            Vec::from_iter((0..nodes as u32).filter(|&node| !self.z[node as usize].is_nan()));
        ranked.sort_by(|a, b| self.z[*b as usize].total_cmp(&self.z[*a as usize]));
        ranked.truncate(count);
        ranked
    }

    fn of(standings: &[Standing], nulls: usize, excluded: &[u32]) -> Self {
        let each = |value: &dyn Fn(&Standing) -> f64| Vec::from_iter(standings.iter().map(value));
        let mut z = each(&|standing| standing.z(nulls));
        let mut p = each(&|standing| standing.p(nulls));
        for &node in excluded {
            (z[node as usize], p[node as usize]) = (f64::NAN, f64::NAN);
        }
        Self { values: each(&|standing| standing.score), fdr: false_discovery_rates(&p), z, p }
    }
}

impl Smoother {
    /// Propagates each column of `seeds`, and as many `nulls` in which every seed is replaced by a random node
    /// of about its degree. `write` gets each column's result in turn, so the memory grows with neither
    /// number. The default tolerance is 1e-3.
    ///
    /// ```
    /// use rsforest::{Propagation, Smoother, generate, ndarray::Array2};
    ///
    /// // Node 41 lies between the two seeds.
    /// let seeds = Array2::from_shape_fn((400, 1), |(node, _)| f64::from(node == 21 || node == 61));
    /// let walk = Smoother::propagating(Propagation::new(0.5).exclude_seeds(true));
    /// walk.significance(&generate::grid(20, 20)?, &seeds.view(), 999, &mut |_, found| {
    ///     assert!(found.z[41] > 2.0 && found.p[41] < 0.02 && found.p[399] > 0.5);
    ///     Ok(())
    /// })?;
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn significance<T: Real>(
        &self,
        graph: &Graph,
        seeds: &dyn ColumnSource<T>,
        nulls: usize,
        write: &mut dyn FnMut(usize, Significance) -> Result<()>,
    ) -> Result<Report> {
        let (start, (nodes, sets)) = (Instant::now(), seeds.shape());
        check_rows("the matrix of seeds", nodes, graph)?;
        let Some(System::Propagation(walk)) = self.system else {
            return Err(Error::invalid(
                "only a propagation has null sets; use `Smoother::propagating`",
            ));
        };
        if !(2..=u32::MAX as usize).contains(&nulls) {
            return Err(Error::invalid(format!(
                "there are {nulls} nulls; give at least 2, such as 1000"
            )));
        } else if self.options.extras.standard_errors || self.options.extras.start.is_some() {
            return Err(Error::invalid(
                "null sets take no standard errors and no first guess; leave that out",
            ));
        }
        let mut run = self.run_on(graph)?;
        if let Goal::Accuracy(tolerance) = &mut run.goal {
            tolerance.get_or_insert(TOLERANCE);
        }
        let mut job = run.install(|| NullJob::<T>::new(walk, graph, nulls, sets, &run))?;
        let (bins, mut missing) = (DegreeBins::of(graph), 0);
        for_each_panel(seeds, SETS_PER_READ, &mut |sets, panel| {
            for (column, set) in panel.columns().into_iter().zip(sets) {
                let entries = (0..).zip(column.iter().copied());
                let mut seeds = Vec::from_iter(entries.filter(|seed| seed.1 != T::ZERO));
                missing += seeds.extract_if(.., |seed| seed.1.widen().is_nan()).count();
                let random = Random::stream(run.seed, u64::MAX - 9, set as u64);
                let null_sets = NullSets::new(bins.clone(), seeds.clone(), random);
                let standings = job.standings(set, &seeds, null_sets)?;
                let excluded = match (seeds.is_empty(), walk.exclude_seeds) {
                    (true, _) => (0..nodes as u32).collect(),
                    (_, true) => seeds.iter().map(|seed| seed.0).collect(),
                    _ => Vec::new(),
                };
                write(set, Significance::of(&standings, nulls, &excluded))?;
            }
            Ok(())
        })?;
        let mut report = Report { columns: sets, missing, nulls: Some(nulls), ..job.report };
        report.seconds.solve = start.elapsed().as_secs_f64();
        Ok(self.concluded(report, T::NAME))
    }
}

/// Takes each set and its nulls through one prepared system, a block of columns at a time.
struct NullJob<T> {
    system: PreparedSystem,
    plan: MemoryPlan,
    /// Hears of the columns that are done, and not of each block's own progress.
    monitor: Monitor,
    nodes: usize,
    nulls: usize,
    /// All zeros between blocks.
    block: Buffer<T>,
    report: Report,
}

impl<T: Real> NullJob<T> {
    fn new(walk: Propagation, graph: &Graph, nulls: usize, sets: usize, run: &Run) -> Result<Self> {
        let columns = (TILES_PER_THREAD * MAX_WIDTH * rayon::current_num_threads()).min(nulls + 1);
        let silent = run.clone().silent_if(true);
        let demand = Demand::new(graph, &silent, columns, Flow::Streamed);
        let mut plan =
            Demand { value_bytes: size_of::<T>(), kept_bytes: KEPT_BYTES, ..demand }.plan()?;
        plan.panels.columns = nulls + 1;
        plan.workload.columns = sets.saturating_mul(nulls + 1);
        let whole = System::Propagation(walk.exclude_seeds(false));
        let prepared = Arc::new(PreparedGraph::new(graph.clone()));
        let forests = |graph: &_, q: &_| plan.shared_forests(graph, q);
        let system = PreparedSystem::new(&whole, prepared, plan.workload, &forests)?;
        let (nodes, report) = (graph.node_count(), Report::default());
        let block = Buffer::zeroed(nodes * plan.panels.width);
        Ok(Self { system, plan, monitor: run.monitor(), nodes, nulls, block, report })
    }

    /// The first column of the first block holds the real seeds.
    fn standings(
        &mut self,
        set: usize,
        seeds: &[(u32, T)],
        mut nulls: NullSets<T>,
    ) -> Result<Vec<Standing>> {
        let (mut standings, mut filled) = (vec![Standing::default(); self.nodes], Vec::new());
        for Range { start: first, end } in self.plan.panels.ranges() {
            let (width, is_first) = (end - first, first == 0);
            let mut y = panel_in(&mut self.block, self.nodes, width);
            for column in 0..width {
                let mut put = |node: usize, value: T| {
                    y[[node, column]] = value;
                    filled.push([node, column]);
                };
                match first + column {
                    0 => seeds.iter().for_each(|&(node, value)| put(node as usize, value)),
                    _ => nulls.draw(put),
                }
            }
            let run = self.plan.run.at_column(set);
            let mut report = run.install(|| -> Result<Report> {
                let scores = self.system.solve(y.view(), &run)?;
                add_block(&mut standings, scores.values.view(), is_first);
                Ok(scores.report)
            })?;
            filled.drain(..).for_each(|place| y[place] = T::ZERO);
            // The report keeps the error of the real columns alone, so that it does not grow with the nulls.
            report.per_column().for_each(|values| values.truncate(usize::from(is_first)));
            self.report.extend(&report);
            self.monitor.columns(set * (self.nulls + 1) + end, self.plan.workload.columns);
            self.monitor.check()?;
        }
        Ok(standings)
    }
}

fn add_block<T: Real>(standings: &mut [Standing], scores: ArrayView2<'_, T>, has_real: bool) {
    parallel::map(standings.chunks_mut(ROWS_PER_TASK), |task, standings| {
        let scores = scores.slice(s![task * ROWS_PER_TASK.., ..]);
        for (standing, row) in standings.iter_mut().zip(scores.rows()) {
            let row = row.to_slice().expect("a result is row-major");
            let mut updated = if has_real { Standing::new(row[0].widen()) } else { *standing };
            row[usize::from(has_real)..].iter().for_each(|null| updated.add(null.widen()));
            *standing = updated;
        }
    });
}
