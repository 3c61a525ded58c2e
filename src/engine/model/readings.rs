//! The data of a model, checked and brought into one form.

use std::ops::Range;

use ndarray::ArrayView2;

use super::family::Family;
use crate::engine::source::ColumnSource;
use crate::graph::Graph;
use crate::kernel::{Buffer, parallel};
use crate::terms::FRACTIONAL;
use crate::{Error, Result};

const CELLS_PER_TASK: usize = 1 << 14;

/// What one node has for one response.
#[derive(Clone, Copy, Debug, Default, bytemuck::Zeroable)]
pub struct Reading {
    /// The response, which is zero at a gap.
    pub y: f64,
    /// The exposure or the trials, and 1 for other families.
    pub size: f64,
    /// The weight, which is zero at a gap, and only there.
    pub weight: f64,
    /// A known part of the link.
    pub offset: f64,
}

/// The responses, with the matrices that go with them. Those have one column, or one for each response.
#[derive(Clone, Copy)]
pub struct Data<'a> {
    pub graph: &'a Graph,
    pub family: Family,
    pub y: &'a dyn ColumnSource<f64>,
    /// The exposures or the trials.
    pub sizes: Option<ArrayView2<'a, f64>>,
    pub weights: Option<ArrayView2<'a, f64>>,
    /// The names of the responses. It may be empty.
    pub names: &'a [String],
    /// Whether counts may be fractions.
    pub has_fractions: bool,
}

/// The value of a node in a matrix that has one column, or one for each response. Without it, that is 1.
pub fn value_at(matrix: Option<ArrayView2<'_, f64>>, node: usize, column: usize) -> f64 {
    matrix.map_or(1.0, |matrix| matrix[[node, column.min(matrix.ncols() - 1)]])
}

/// How a message names a column.
pub fn column_name(names: &[String], column: usize) -> String {
    match names.get(column) {
        Some(name) => format!("column '{}'", name.escape_debug()),
        None => format!("column {column}"),
    }
}

/// An error about one node in one column.
pub fn refusal(graph: &Graph, node: usize, column: String, message: impl Into<String>) -> Error {
    let id = graph.node_id(node);
    let row =
        if id.parse::<u64>().is_ok() { id.into() } else { format!("'{}'", id.escape_debug()) };
    Error::Reading { node, row, column, message: message.into() }
}

impl Data<'_> {
    /// The readings of some columns, one column after another.
    pub fn read(&self, columns: Range<usize>) -> Result<Vec<Reading>> {
        let nodes = self.graph.node_count();
        let mut panel = Buffer::zeroed_array(nodes, columns.len());
        self.y.read(columns.clone(), panel.view_mut())?;
        let mut readings = bytemuck::zeroed_vec(panel.len());
        let outcomes = parallel::map(readings.chunks_mut(CELLS_PER_TASK), |task, readings| {
            let (mut place, mut node) =
                (task * CELLS_PER_TASK / nodes, task * CELLS_PER_TASK % nodes);
            for reading in readings {
                let column = columns.start + place;
                let [size, weight] =
                    [self.sizes, self.weights].map(|matrix| value_at(matrix, node, column));
                *reading = self.checked(panel[[node, place]], size, weight).map_err(|message| {
                    refusal(self.graph, node, column_name(self.names, column), message)
                })?;
                (place, node) = if node + 1 < nodes { (place, node + 1) } else { (place + 1, 0) };
            }
            Ok(())
        });
        outcomes.into_iter().collect::<Result<()>>()?;
        let mut responses = columns.zip(readings.chunks(nodes));
        responses.try_for_each(|(column, nodes)| self.check_whole(column, nodes)).map(|()| readings)
    }

    /// Fails if most counts of a response are fractions, which rates and proportions are.
    fn check_whole(&self, column: usize, readings: &[Reading]) -> Result<()> {
        // Without trials, a binomial response is a proportion, and its weight stands for them.
        let is_proportion = self.family.has_trials() && self.sizes.is_none();
        let is_fraction =
            |reading: &Reading| (reading.y - reading.y.round()).abs() > 1e-4 * reading.y.min(10.0);
        if !self.family.is_of_counts() || is_proportion || self.has_fractions {
            return Ok(());
        }
        let fractions = readings.iter().filter(|reading| is_fraction(reading)).count();
        let is_most = 2 * fractions > readings.iter().filter(|reading| reading.y > 0.0).count();
        let first = is_most.then(|| readings.iter().position(is_fraction)).flatten();
        let Some(node) = first else { return Ok(()) };
        let message = format!(
            "{} is no whole number, as most of these counts are not; if they are rates or proportions, give the counts behind them, and otherwise pass {FRACTIONAL}",
            readings[node].y
        );
        Err(refusal(self.graph, node, column_name(self.names, column), message))
    }

    fn checked(&self, y: f64, size: f64, weight: f64) -> Result<Reading, String> {
        let [kind, sizes] = match self.family.is_of_counts() {
            true if self.family.has_trials() => ["number of successes", "number of trials"],
            true => ["count", "exposure"],
            false => ["value", ""],
        };
        let is_bad = |value: f64| value < 0.0 || value.is_infinite();
        Err(if y.is_infinite() || (y < 0.0 && self.family.is_of_counts()) {
            let rule = if y.is_infinite() { "finite" } else { "zero or more" };
            format!("the {kind} is {y}; it must be {rule}, or left empty if it is missing")
        } else if is_bad(size) {
            format!("the {sizes} is {size}; it must be finite and not negative")
        } else if is_bad(weight) {
            format!("the weight is {weight}; it must be finite and not negative")
        } else if y.is_nan() || weight == 0.0 || (y == 0.0 && size == 0.0) {
            return Ok(Reading::default());
        } else if self.family.has_trials() && y > size {
            let remedy =
                if self.sizes.is_some() { "check both columns" } else { "give the trials" };
            format!("there are more successes than trials, {y} of {size}; {remedy}")
        } else if size.is_nan() || size == 0.0 {
            format!("the {kind} {y} has no {sizes}; give a positive one, or leave the {kind} empty")
        } else if weight.is_nan() {
            format!("the {kind} {y} has no weight; give one, or 0 to leave the {kind} out")
        } else {
            return Ok(Reading { y, size, weight, offset: 0.0 });
        })
    }
}

/// The median of the absolute difference of two standard normal values.
const MEDIAN_DIFFERENCE: f64 = 0.954;
const SAMPLED_NODES: usize = 10_000;

/// A noise level from the differences between neighbours, which a few outliers do not move. The variation
/// over the graph makes it too high.
pub fn robust_noise_sd(graph: &Graph, readings: &[Reading]) -> Option<f64> {
    let difference = |node: usize| {
        let reading = Some(readings[node]).filter(|reading| reading.weight > 0.0)?;
        let mut others = graph.neighbours(node).iter().map(|&to| readings[to as usize]);
        let other = others.find(|other| other.weight > 0.0)?;
        let weight = 2.0 / (1.0 / reading.weight + 1.0 / other.weight);
        Some((reading.y - other.y).abs() * weight.sqrt())
    };
    let nodes = (0..readings.len()).step_by(readings.len().div_ceil(SAMPLED_NODES));
    let mut differences = Vec::from_iter(nodes.filter_map(difference));
    differences.sort_unstable_by(f64::total_cmp);
    let spread = differences.get(differences.len() / 2)? / MEDIAN_DIFFERENCE;
    (spread > 0.0).then_some(spread)
}
