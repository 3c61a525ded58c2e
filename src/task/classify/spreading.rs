//! The linear system behind a classification, and its solution.

use std::ops::Range;

use rayon::prelude::*;

use super::argmax::{Argmax, row_argmaxes};
use crate::engine::job::{Answer, Job};
use crate::engine::memory_plan::Demand;
use crate::engine::restriction::Restriction;
use crate::engine::settings::Settings;
use crate::estimate::{Label, OneHotAverager};
use crate::forest::{Problem, Q};
use crate::graph::Graph;
use crate::graph::components::Components;
use crate::kernel::{Float, MAX_WIDTH, Span, Tile};
use crate::solve::Guess;
use crate::{Error, Result};

/// The tolerance falls from the first to the last, until the labels have settled.
const FIRST_TOLERANCE: f64 = 1e-3;
const LAST_TOLERANCE: f64 = 1e-13;
/// The labels have settled when at most one node in this many could still change.
const SETTLED_RATIO: usize = 1000;
/// A score is trusted to three digits if it is this far above its error.
const TRUSTED_RATIO: f64 = 1e3;
/// Where the degrees span more than this, no bound in the 2-norm gets through the rounding.
const WIDEST_Q: f64 = 1e24;

/// X = KY for a sparse Y. The scores are X with its rows scaled.
#[derive(Clone)]
pub struct Spreading {
    pub graph: Graph,
    q: std::sync::Arc<Vec<f64>>,
    /// The entries of Y, by node.
    pub entries: Vec<Label>,
    pub classes: usize,
    sigma: f64,
    /// The node in the caller's graph of each node here, if they differ.
    pub nodes: Option<Vec<u32>>,
}

impl Spreading {
    /// Y is D^(σ−1) times the one-hot labels, and q = μd/2. `given` is sorted.
    pub fn soft(graph: &Graph, given: &[(u32, u32)], classes: usize, mu: f64, sigma: f64) -> Self {
        let q_of = |node| mu * degree_or_one(graph, node) / 2.0;
        let q: Vec<_> = (0..graph.node_count()).into_par_iter().map(q_of).collect();
        let entry = |&(node, class): &(u32, u32)| {
            let value = degree_or_one(graph, node as usize).powf(sigma - 1.0);
            Label { node: node as usize, class: class as usize, value }
        };
        let entries = given.iter().map(entry).collect();
        Self { graph: graph.clone(), q: q.into(), entries, classes, sigma, nodes: None }
    }

    /// The harmonic scores of the other nodes, with the labels held fixed.
    pub fn clamped(graph: &Graph, given: &[(u32, u32)], classes: usize) -> Self {
        let (mut is_known, mut class_of) =
            (vec![false; graph.node_count()], vec![0; graph.node_count()]);
        for &(node, class) in given {
            (is_known[node as usize], class_of[node as usize]) = (true, class);
        }
        let open = Restriction::new(graph, &Components::of(graph), &is_known, None);
        let (mut entries, mut row) = (Vec::new(), Vec::new());
        for node in (0..open.nodes.len()).filter(|&node| open.q[node] > 0.0) {
            row.clear();
            row.extend(
                open.sources(graph, &is_known, node)
                    .map(|(from, share)| (class_of[from] as usize, share)),
            );
            row.sort_by_key(|&(class, _)| class);
            entries.extend(row.chunk_by(|a, b| a.0 == b.0).map(|shares| Label {
                node,
                class: shares[0].0,
                value: shares.iter().map(|share| share.1).sum(),
            }));
        }
        Self {
            graph: open.graph,
            q: open.q.into(),
            entries,
            classes,
            sigma: 1.0,
            nodes: Some(open.nodes),
        }
    }

    /// The same system for some of the classes, numbered from 0.
    pub fn block(&self, classes: Range<usize>) -> Self {
        let entries = self.entries.iter().filter(|entry| classes.contains(&entry.class));
        let entries =
            entries.map(|entry| Label { class: entry.class - classes.start, ..*entry }).collect();
        Self { entries, classes: classes.len(), ..self.clone() }
    }

    pub fn problem(&self) -> Problem<'_> {
        Problem::new(&self.graph, Q::PerNode(&self.q))
    }

    /// What turns a row of X into scores.
    pub fn row_scale(&self, node: usize) -> f64 {
        degree_or_one(&self.graph, node).powf(1.0 - self.sigma)
    }

    /// The settings, with a batch that fits the memory.
    pub fn plan<T: Float>(&self, settings: &Settings) -> Result<Settings> {
        let (problem, columns, value_bytes) = (self.problem(), self.classes, size_of::<T>());
        let demand = Demand {
            problem,
            settings,
            columns,
            value_bytes,
            is_divisible: false,
            has_gaps: false,
        };
        Ok(Settings { batch: Some(demand.plan()?.batch), ..settings.clone() })
    }

    pub fn job<'a>(&'a self, settings: &'a Settings) -> Job<'a> {
        Job::new(self.problem(), settings, (0..self.classes).collect())
    }

    /// X, by budget or to the tolerance of the settings.
    pub fn solve<T: Float>(&self, job: &mut Job<'_>, settings: &Settings) -> Result<Answer<T>> {
        if let Some(budget) = settings.budget() {
            let averager = OneHotAverager {
                problem: self.problem(),
                labels: &self.entries,
                classes: self.classes,
            };
            return job.estimate_labels(averager, || self.tiles(), budget);
        }
        let tiles = self.tiles::<T>();
        let tolerance = settings
            .tolerance
            .ok_or_else(|| Error::invalid("give a number of forests or a tolerance"))?;
        // Scaling the rows back can magnify a relative error by the range of the scales.
        let scales = || (0..self.graph.node_count()).map(|node| self.row_scale(node));
        let range =
            (scales().fold(0.0, f64::max) / scales().fold(f64::INFINITY, f64::min)).max(1.0);
        let (mut solver, start) =
            (job.solver()?, tiles.iter().map(|_| Guess::constant(&[])).collect());
        solver.keeps_zeros = true;
        let answer = job.improve(&solver, start, &tiles, tolerance / range)?;
        match job.report.error_estimate.map(|error| error * range) {
            Some(reached) if reached > tolerance => {
                Err(Error::ToleranceNotReached { tolerance, reached, precision: T::NAME })
            }
            _ => Ok(answer),
        }
    }

    /// X, so closely that the classes have settled or only rounding is left, and the score at or
    /// below which a row cannot be trusted.
    pub fn settle(&self, job: &mut Job<'_>) -> Result<(Answer<f64>, f64)> {
        let q = self.problem().q;
        let result =
            (self.nodes.is_some() || q.most() <= WIDEST_Q * q.least()).then(|| self.iterate(job));
        match result {
            Some(Err(Error::ToleranceNotReached { .. })) if self.nodes.is_none() => {}
            Some(result) => return result,
            None => {}
        }
        // The solver's errors are norms, in which the lightest nodes drown. The sweeps for distant
        // nodes have no such trouble, so every row is left to them.
        (job.report.error_estimate, job.report.column_errors) = (None, None);
        let zeros =
            || Span::cover(self.classes).map(|span| Tile::zeroed(span, self.graph.node_count()));
        let unknown = zeros()
            .filter(|_| job.settings.standard_errors)
            .map(|tile: Tile<'_, f64>| tile.map(|_, _| f64::NAN));
        Ok((Answer { errors: unknown.collect(), ..Answer::of(zeros().collect()) }, f64::INFINITY))
    }

    fn iterate(&self, job: &mut Job<'_>) -> Result<(Answer<f64>, f64)> {
        let (tiles, mut solver) = (self.tiles::<f64>(), job.solver()?);
        solver.bounds_entries = true;
        let mut start = tiles.iter().map(|_| Guess::constant(&[])).collect();
        let (mut reachable, mut tolerance) = (None, FIRST_TOLERANCE);
        loop {
            let answer = job.improve(&solver, start, &tiles, tolerance)?;
            let error = answer.entry_error;
            // The smallest margin that has to be sure. Unreachable nodes have none, and come last.
            let margin_of = |argmax: Argmax| {
                if argmax.top > error { argmax.margin.max(f64::MIN_POSITIVE) } else { 0.0 }
            };
            let mut margins: Vec<_> =
                row_argmaxes(&answer.values, &self.graph).map(margin_of).collect();
            // A sure score shows a path to a label, which usually saves looking for the components.
            let count =
                || if margins.contains(&0.0) { self.count_reachable() } else { margins.len() };
            let reachable = *reachable.get_or_insert_with(count);
            let margin = (reachable - reachable / SETTLED_RATIO)
                .checked_sub(1)
                .map_or(f64::INFINITY, |rank| {
                    *margins.select_nth_unstable_by(rank, |a, b| b.total_cmp(a)).1
                });
            if margin > 2.0 * error {
                return Ok((answer, error));
            } else if tolerance == LAST_TOLERANCE || job.require::<f64>(tolerance).is_err() {
                job.require::<f64>(FIRST_TOLERANCE)?;
                return Ok((answer, TRUSTED_RATIO * error));
            }
            let gain = (margin / (4.0 * error.max(f64::MIN_POSITIVE))).clamp(1e-5, 0.1);
            tolerance = (tolerance * gain).max(LAST_TOLERANCE);
            start = answer.values.into_iter().map(Guess::Values).collect();
        }
    }

    fn tiles<T: Float>(&self) -> Vec<Tile<'static, T>> {
        let nodes = self.graph.node_count();
        let mut tiles: Vec<_> =
            Span::cover(self.classes).map(|span| Tile::zeroed(span, nodes)).collect();
        for entry in &self.entries {
            let tile = &mut tiles[entry.class / MAX_WIDTH];
            let place = entry.node * tile.span.width() + entry.class % MAX_WIDTH;
            tile.values_mut()[place] = T::narrow(entry.value);
        }
        tiles
    }

    fn count_reachable(&self) -> usize {
        let Components { of_node, mut sizes } = Components::of(&self.graph);
        self.entries
            .iter()
            .map(|entry| std::mem::take(&mut sizes[of_node[entry.node] as usize]))
            .sum()
    }
}

/// An isolated node keeps its own row whatever its q and scale, as long as they are not zero.
fn degree_or_one(graph: &Graph, node: usize) -> f64 {
    Some(graph.degree(node)).filter(|&degree| degree > 0.0).unwrap_or(1.0)
}
