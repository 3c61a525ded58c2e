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
use crate::solve::PreparedGraph;
use crate::{Error, Result};

/// The cells that are read at once for the levels.
const PANEL_CELLS: usize = 1 << 18;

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

/// A series that has been read once.
pub struct Series<'a> {
    pub data: Data<'a>,
    pub run: &'a Run,
    /// 1/Δt for each step, with Δt in units of the median step.
    paces: Vec<f64>,
    /// The link of all readings of each node. It is NaN in a component that has none.
    pub levels: Vec<f64>,
    /// The readings at each time.
    pub known: Vec<usize>,
    /// The memory of a cell beyond that of a smoothing.
    pub further_bytes: f64,
}

impl<'a> Series<'a> {
    pub fn new(data: Data<'a>, timing: &Timing, run: &'a Run) -> Result<Self> {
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
        let paces =
            timing.times.as_ref().map_or(Ok(vec![1.0; times - 1]), |given| paces(given, times))?;
        let (mut totals, mut known) = (vec![[0.0; 2]; nodes], Vec::new());
        for columns in Panels::in_turn(times, PANEL_CELLS.div_ceil(nodes)).ranges() {
            run.monitor().check()?;
            let readings = data.read(columns)?;
            add_up(&mut totals, &readings);
            known.extend(
                readings
                    .chunks(nodes)
                    .map(|time| time.iter().filter(|cell| cell.weight > 0.0).count()),
            );
        }
        let levels = levels(data.graph, data.family, &totals, run)?;
        Ok(Self { data, run, paces, levels, known, further_bytes: 0.0 })
    }

    pub fn nodes(&self) -> usize {
        self.levels.len()
    }

    pub fn times(&self) -> usize {
        self.known.len()
    }

    /// The cells without a reading at some times.
    pub fn missing(&self, times: &Range<usize>) -> usize {
        self.nodes() * times.len() - self.known[times.clone()].iter().sum::<usize>()
    }

    /// The readings at some times, each with its node's level as the offset.
    pub fn read(&self, times: Range<usize>) -> Result<Vec<Reading>> {
        let mut readings = self.data.read(times)?;
        set_offsets(&mut readings, &self.levels);
        Ok(readings)
    }

    /// The weight of the edges from this time to the next.
    pub fn link(&self, weight: f64, time: usize) -> f64 {
        weight * self.paces[time]
    }

    /// The graph of the cells at some times.
    pub fn product(&self, weight: f64, times: &Range<usize>) -> Result<Graph> {
        let links =
            Vec::from_iter((times.start..times.end - 1).map(|time| self.link(weight, time)));
        self.data.graph.times_path(&links)
    }
}

/// The first time that does not rise, unless all times fall.
pub fn first_out_of_order(times: &[f64]) -> Option<usize> {
    let first = |direction: f64| {
        let is_step = |step: f64| step > 0.0 && step.is_finite();
        (1..times.len()).find(|&place| !is_step(direction * (times[place] - times[place - 1])))
    };
    first(-1.0).and(first(1.0))
}

fn paces(times: &[f64], columns: usize) -> Result<Vec<f64>> {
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
    Ok(steps.iter().map(|step| median / step).collect())
}

/// Adds some times to the weighted sums of each node's values and sizes.
pub fn add_up(totals: &mut [[f64; 2]], readings: &[Reading]) {
    for slice in readings.chunks(totals.len()) {
        for ([y, size], reading) in totals.iter_mut().zip(slice) {
            *y += reading.weight * reading.y;
            *size += reading.weight * reading.size;
        }
    }
}

/// The level of each node from those sums. A node without readings takes the mean of its neighbours.
pub fn levels(graph: &Graph, family: Family, totals: &[[f64; 2]], run: &Run) -> Result<Vec<f64>> {
    let level =
        |&[y, size]: &[f64; 2]| if size > 0.0 { family.pooled_link(y, size) } else { f64::NAN };
    let measured = Vec::from_iter(totals.iter().map(level));
    let filled = smooth(graph.clone(), None, &measured, &run.quiet(1e-4))?;
    Ok(filled.values.into_iter().collect())
}

pub fn set_offsets(readings: &mut [Reading], levels: &[f64]) {
    let offsets = levels.iter().map(|&level| if level.is_nan() { 0.0 } else { level });
    readings.iter_mut().zip(offsets.cycle()).for_each(|(reading, offset)| reading.offset = offset);
}

/// A reading as a number to smooth, without its level, and the weight of that. A gap is NaN.
pub fn working(family: Family, &Reading { y, size, weight, offset }: &Reading) -> [f64; 2] {
    if weight == 0.0 {
        return [f64::NAN, 0.0];
    }
    let [_, variance] = family.residual_and_variance(y, size, offset);
    [family.empirical_link(y, size, family.mean(offset)) - offset, weight * variance]
}

/// Smooths one signal within the memory. Without a q, its known values are clamped.
pub fn smooth(graph: Graph, q: Option<OwnedQ>, y: &[f64], run: &Run) -> Result<Smoothed<f64>> {
    let run = run.reserving(graph.bytes() as u64 + CELL_BYTES * y.len() as u64);
    let plan = Demand { has_gaps: true, ..Demand::new(&graph, &run, 1, Flow::InMemory) }.plan()?;
    let problem = PreparedProblem::new(Arc::new(PreparedGraph::new(graph)), q, plan.workload, None);
    problem.smooth(aview1(y).insert_axis(ndarray::Axis(1)), &plan.run)
}
