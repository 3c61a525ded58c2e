//! A series as one signal, whose cells go node by node within each time.

use std::ops::Range;
use std::sync::Arc;

use ndarray::aview1;

use crate::engine::memory_plan::{Demand, Flow};
use crate::engine::model::family::Family;
use crate::engine::model::readings::{Data, Reading};
use crate::engine::pipeline::Panels;
use crate::engine::prepared::PreparedProblem;
use crate::engine::run::Run;
use crate::engine::smoothed::Smoothed;
use crate::forest::OwnedQ;
use crate::graph::Graph;
use crate::graph::directed::require_symmetry;
use crate::kernel::parallel::tabulate;
use crate::solve::PreparedGraph;
use crate::{Error, Result};

/// The cells that are read at once for the levels.
const PANEL_CELLS: usize = 1 << 17;

/// The memory of a cell that the caller of a smoothing holds: its reading, its value and its q.
const CELL_BYTES: u64 = 48;

/// What the caller says about time.
#[derive(Clone, Debug, Default)]
pub struct Timing {
    /// γ, or `None` to choose it.
    pub weight: Option<f64>,
    /// The time of each column, unless the steps are even.
    pub times: Option<Arc<Vec<f64>>>,
}

/// The readings at some times, which rise. Their offsets include their levels.
pub struct Cells {
    pub times: Vec<usize>,
    pub readings: Vec<Reading>,
}

/// A series that has been read once, with its parameters as far as they are known.
pub struct Series<'a> {
    pub data: Data<'a>,
    pub run: &'a Run,
    /// γ. Unless it is given, it starts as the mean degree.
    pub weight: f64,
    /// What the weight of each reading is multiplied by, or `None` for clamping.
    pub q: Option<f64>,
    /// The level of each node. It is NaN for a node without readings.
    pub levels: Vec<f64>,
    /// The time of each column, in units of the median step.
    pub instants: Vec<f64>,
    /// What covariates add to the link of each cell. It is empty without any that change over time.
    pub effects: Vec<f64>,
    /// The readings at each time.
    pub known: Vec<u32>,
    /// The sum of each node's weights, and that of their squares.
    pub weights: Vec<[f64; 2]>,
    /// The least and the greatest reading.
    pub range: [f64; 2],
    /// The memory of a cell beyond that of a smoothing.
    pub further_bytes: f64,
}

impl<'a> Series<'a> {
    pub fn new(data: Data<'a>, timing: &Timing, q: Option<f64>, run: &'a Run) -> Result<Self> {
        require_symmetry(data.graph, "a time weight", "leave it out")?;
        run.extras.refuse_start("a job with a time weight")?;
        let (nodes, times) = data.y.shape();
        if let Some(weight) = timing.weight.filter(|weight| !(1e-30..=1e30).contains(weight)) {
            return Err(Error::invalid(format!(
                "the time weight is {weight:?}; it must be a positive number, from 1e-30 to 1e30"
            )));
        } else if times < 2 || nodes == 0 {
            return Err(Error::invalid(
                "a time weight joins the columns, and there are fewer than two; give one column for each time",
            ));
        }
        let instants = match &timing.times {
            Some(given) => instants(given, times)?,
            None => (0..times).map(|time| time as f64).collect(),
        };
        let mut series = Self {
            data,
            run,
            weight: timing.weight.unwrap_or_else(|| usual_weight(data.graph)),
            q,
            levels: Vec::new(),
            instants,
            effects: Vec::new(),
            known: vec![0; times],
            weights: vec![[0.0; 2]; nodes],
            range: [f64::INFINITY, f64::NEG_INFINITY],
            further_bytes: 0.0,
        };
        series.count_readings().map(|()| series)
    }

    /// Counts the readings, and finds their range. A cell whose effect is NaN is a gap.
    pub fn count_readings(&mut self) -> Result<()> {
        self.weights.fill([0.0; 2]);
        for columns in panels(self.nodes(), self.times()) {
            self.run.monitor().check()?;
            let readings = self.read(&Vec::from_iter(columns.clone()))?;
            for (slice, time) in readings.chunks(self.nodes()).zip(columns) {
                self.known[time] = 0;
                for (&Reading { y, weight, .. }, sums) in slice.iter().zip(&mut self.weights) {
                    if weight > 0.0 {
                        self.known[time] += 1;
                        *sums = [sums[0] + weight, sums[1] + weight * weight];
                        self.range = [self.range[0].min(y), self.range[1].max(y)];
                    }
                }
            }
        }
        Ok(())
    }

    pub fn nodes(&self) -> usize {
        self.weights.len()
    }

    pub fn times(&self) -> usize {
        self.known.len()
    }

    /// The cells without a reading at some times.
    pub fn missing(&self, times: &Range<usize>) -> usize {
        self.known[times.clone()].iter().map(|&known| self.nodes() - known as usize).sum()
    }

    /// The share of the times that a node's readings amount to. It is less than 1 with gaps or uneven weights,
    /// and it is 1 for a node that has no readings to weigh.
    pub fn coverage(&self, node: usize) -> f64 {
        let [sum, squares] = self.weights[node];
        (sum / squares * sum / self.times() as f64).min(1.0)
    }

    /// The readings at some times, which rise. Their offsets are the effects of the covariates.
    pub fn read(&self, times: &[usize]) -> Result<Vec<Reading>> {
        let mut all = Vec::new();
        for run in times.chunk_by(|a, b| a + 1 == *b) {
            let mut readings = self.data.read(run[0]..run[0] + run.len())?;
            let effects = self.effects.get(run[0] * self.nodes()..).unwrap_or_default();
            add_offsets(&mut readings, effects);
            if all.is_empty() { all = readings } else { all.append(&mut readings) }
        }
        Ok(all)
    }

    /// The cells of a stretch of time, about the present levels.
    pub fn cells(&self, times: &Range<usize>) -> Result<Cells> {
        let times = Vec::from_iter(times.clone());
        let mut readings = self.read(&times)?;
        add_offsets(&mut readings, &self.levels);
        Ok(Cells { times, readings })
    }

    /// The numbers to smooth. A gap is NaN.
    pub fn values(&self, Cells { readings, .. }: &Cells) -> Vec<f64> {
        tabulate(readings.len(), |cell| working(self.data.family, &readings[cell])[0])
    }

    /// The weight of the edges between two times.
    pub fn link(&self, weight: f64, [earlier, later]: [usize; 2]) -> f64 {
        weight / (self.instants[later] - self.instants[earlier]).max(f64::EPSILON)
    }

    /// The graph of the cells at some times.
    pub fn product(&self, weight: f64, times: &[usize]) -> Result<Graph> {
        let links = times.windows(2).map(|pair| self.link(weight, [pair[0], pair[1]]));
        self.data.graph.times_path(&Vec::from_iter(links))
    }
}

/// The mean degree of a graph, or 1 if it has no edges.
pub fn usual_weight(graph: &Graph) -> f64 {
    let degrees: f64 = (0..graph.node_count()).map(|node| graph.degree(node)).sum();
    if degrees > 0.0 { degrees / graph.node_count() as f64 } else { 1.0 }
}

/// The times that are read at once in a pass over a series.
pub fn panels(nodes: usize, times: usize) -> Vec<Range<usize>> {
    Panels::in_turn(times, PANEL_CELLS.div_ceil(nodes)).ranges().collect()
}

/// The first time that does not rise, unless all times fall.
pub fn first_out_of_order(times: &[f64]) -> Option<usize> {
    let first = |direction: f64| {
        let is_step = |step: f64| step > 0.0 && step.is_finite();
        (1..times.len()).find(|&place| !is_step(direction * (times[place] - times[place - 1])))
    };
    first(-1.0).and(first(1.0))
}

fn instants(times: &[f64], columns: usize) -> Result<Vec<f64>> {
    if times.len() != columns {
        return Err(Error::invalid(format!(
            "there are {} times for {columns} columns; give one for each",
            times.len()
        )));
    }
    if let Some(place) = first_out_of_order(times) {
        return Err(Error::invalid(format!(
            "time {place} (counted from 0) does not follow the one before it; sort the times, and keep one of each"
        )));
    }
    let steps = Vec::from_iter(times.windows(2).map(|pair| (pair[1] - pair[0]).abs()));
    let median = *steps.clone().select_nth_unstable_by((steps.len() - 1) / 2, f64::total_cmp).1;
    Ok(times.iter().map(|time| (time - times[0]).abs() / median).collect())
}

/// Adds values to the offsets of the readings, in turn. A reading that gets NaN becomes a gap.
pub fn add_offsets(readings: &mut [Reading], values: &[f64]) {
    for (reading, value) in readings.iter_mut().zip(values.iter().cycle()) {
        match value.is_nan() {
            true => *reading = Reading::default(),
            false => reading.offset += value,
        }
    }
}

/// A reading as a number to smooth, without its level, and the weight of that. A gap is NaN.
pub fn working(family: Family, &Reading { y, size, weight, offset }: &Reading) -> [f64; 2] {
    if weight == 0.0 {
        return [f64::NAN, 0.0];
    }
    let [_, variance] = family.residual_and_variance(y, size, offset);
    [family.empirical_link(y, size, family.mean(offset)) - offset, weight * variance]
}

/// A q with one value for each cell.
pub fn per_cell(q: impl IntoIterator<Item = f64>) -> OwnedQ {
    OwnedQ::PerNode(Arc::new(Vec::from_iter(q)))
}

/// A smoothing of one signal, set up within the memory.
pub struct Smoothing {
    problem: PreparedProblem,
    pub run: Run,
}

impl Smoothing {
    /// Without a q, the known values are clamped.
    pub fn new(graph: Graph, q: Option<OwnedQ>, run: &Run) -> Result<Self> {
        let run = run.reserving(graph.bytes() as u64 + CELL_BYTES * graph.node_count() as u64);
        let plan =
            Demand { has_gaps: true, ..Demand::new(&graph, &run, 1, Flow::InMemory) }.plan()?;
        let graph = Arc::new(PreparedGraph::new(graph));
        Ok(Self { problem: PreparedProblem::new(graph, q, plan.workload, None), run: plan.run })
    }

    pub fn of(&self, y: &[f64]) -> Result<Smoothed<f64>> {
        self.problem.smooth(aview1(y).insert_axis(ndarray::Axis(1)), &self.run)
    }
}
