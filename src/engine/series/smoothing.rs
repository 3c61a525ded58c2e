//! Smooths a series: a few passes settle its levels, and the last one is written a window at a time.

use std::sync::Arc;

use ndarray::{Array2, aview1};

use super::cells::{Cells, Series, Smoothing, per_cell};
use super::choice::SAMPLE;
use super::levels::{Anderson, MOST_PASSES};
use super::windows::Window;
use crate::Result;
use crate::engine::model::vectors::{group_means, matrix_of};
use crate::engine::report::{Choice, Outlier, Report};
use crate::engine::run::{Goal, Run};
use crate::engine::smoothed::{PanelSink, Smoothed};
use crate::engine::uncertainty::energy;
use crate::forest::OwnedQ;
use crate::graph::components::Components;
use crate::kernel::Float;
use crate::kernel::parallel::tabulate;

/// The share of the tolerance that the error of the levels may take.
const LEVELS_SHARE: f64 = 0.4;
/// Where every node has readings at this share of the times, neighbours share enough of them for one pass to
/// show the error of the levels.
const AMPLE_COVERAGE: f64 = 0.75;

/// The sums over one pass.
struct Tally {
    /// Σx and Σx² at each node, without its level.
    moments: Vec<[f64; 2]>,
    /// The weighted sum of each node's residuals.
    residuals: Vec<f64>,
    /// The squared error so far, unless the run has no measure of it.
    squares: Option<f64>,
}

impl Series<'_> {
    /// Hands the result of each window to `write`, with its first time. The variances are multiplied by their
    /// unit, which is estimated unless it is given.
    pub fn smooth<T: Float>(
        mut self,
        choice: Option<Choice>,
        variance_unit: Option<f64>,
        write: &mut PanelSink<'_, T>,
    ) -> Result<Report> {
        self.levels = self.first_levels()?;
        let mut run = self.run.clone();
        run.variance_unit = match variance_unit {
            None if run.extras.variance => Some(self.variance_unit()?),
            given => given,
        };
        let windows = self.windows()?;
        let of_levels = self.settle_levels(&windows)?;
        let is_measured = run.extras.variance || run.extras.leave_one_out;
        let added = is_measured.then(|| self.level_variances()).transpose()?;
        let (mut report, mut tally) = (Report { choice, ..Report::default() }, self.tally());
        for window in &windows {
            let mut run = run.clone().silent_if(windows.len() > 1);
            if let Goal::Accuracy(_) = run.goal {
                // The margins count twice, and the cuts and the levels need room too.
                let share = (window.core.len() as f64 / window.times.len() as f64).sqrt() / 2.0;
                run.goal = Goal::Accuracy(Some(share * self.tolerance()));
            }
            let cells @ Cells { readings, .. } = &self.cells(&window.times)?;
            if let Some(of_nodes) = &added {
                let exact = self.exact_level_variances(cells)?;
                let is_gap = |cell: usize| usize::from(readings[cell].weight == 0.0);
                let of_cell = |cell: usize| of_nodes[cell % of_nodes.len()][is_gap(cell)];
                let of_cells = exact.unwrap_or_else(|| tabulate(readings.len(), of_cell));
                run.extras.added_variances = Some(Arc::new(of_cells));
            }
            let solved = self.smoothing(cells, &run)?.of(&self.values(cells))?;
            self.add_up(&mut tally, window, cells, &solved);
            let panel = self.panel(window, cells, solved);
            report.extend(&panel.report);
            write(window.core.start, panel)?;
            if windows.len() > 1 {
                self.run.monitor().columns(window.core.end, self.times());
            }
        }
        let [variation, norm] = self.sizes(&tally.moments);
        let rest = of_levels + T::ROUNDING / 2.0 * norm;
        let error =
            tally.squares.map(|squares| if variation > 0.0 { squares.sqrt() + rest } else { 0.0 });
        let share_of = |size: f64| {
            error.map(|error| if error > 0.0 { error / (size - error).max(0.0) } else { 0.0 })
        };
        (report.error_of_variation, report.error_estimate) = (share_of(variation), share_of(norm));
        report.time_weight = Some(self.weight);
        Ok(report)
    }

    fn tally(&self) -> Tally {
        let nodes = self.levels.len();
        Tally { moments: vec![[0.0; 2]; nodes], residuals: vec![0.0; nodes], squares: Some(0.0) }
    }

    fn q_of(&self, cells: &Cells) -> Option<OwnedQ> {
        self.q.map(|q| match self.data.weights {
            Some(_) => per_cell(cells.readings.iter().map(|cell| q * cell.weight)),
            None => OwnedQ::Uniform(q),
        })
    }

    fn smoothing(&self, cells: &Cells, run: &Run) -> Result<Smoothing> {
        Smoothing::new(self.product(self.weight, &cells.times)?, self.q_of(cells), run)
    }

    /// φq, as the likelihood of a sample gives it.
    fn variance_unit(&self) -> Result<f64> {
        let cells = self.sample(SAMPLE)?;
        let (y, run) = (self.values(&cells), self.helper(cells.times.len(), 1e-3));
        let x = self.smoothing(&cells, &run)?.of(&y)?.values;
        let (graph, q) = (self.product(self.weight, &cells.times)?, self.q_of(&cells));
        let known = y.iter().filter(|y| !y.is_nan()).count();
        let levels = self.levels.iter().filter(|level| !level.is_nan()).count();
        Ok(energy(&graph, q.as_ref(), aview1(&y), x.column(0), &run)
            / known.saturating_sub(levels).max(1) as f64)
    }

    /// Corrects the levels until the smoothed cells have the mean zero at every node, which is the optimum. A
    /// node without readings then takes its neighbours' level. Returns the error that is left in the whole result.
    fn settle_levels(&mut self, windows: &[Window]) -> Result<f64> {
        let times = self.times() as f64;
        let least = (0..self.nodes()).map(|node| self.coverage(node)).fold(1.0, f64::min);
        // A slow error may hide behind quick ones, where neighbours share few times.
        let caution = if least < AMPLE_COVERAGE { 4.0 } else { 1.0 };
        let (mut anderson, mut kept, mut error) = (Anderson::default(), None, 0.0);
        for pass in 0..if self.is_uneven() { MOST_PASSES } else { 0 } {
            let leverage = anderson.leverage.max(1.0 / least).min(1e4);
            let tolerance = self.tolerance() / (2.0 * caution * leverage);
            let mut tally = self.tally();
            for window in windows {
                let (cells, run) =
                    (self.cells(&window.times)?, self.helper(window.times.len(), tolerance));
                let mut smoothing = kept.take().map_or_else(|| self.smoothing(&cells, &run), Ok)?;
                smoothing.run.goal = run.goal;
                self.add_up(&mut tally, window, &cells, &smoothing.of(&self.values(&cells))?);
                kept = Some(smoothing).filter(|_| windows.len() == 1);
            }
            let correction = tabulate(self.nodes(), |node| {
                tally.moments[node][0] / times + tally.residuals[node] / self.weights[node][0]
            });
            let [variation, norm] = self.sizes(&tally.moments);
            anderson.advance(&mut self.levels, &correction);
            let gain = |node: usize| anderson.leverage.max(1.0 / self.coverage(node) - 1.0);
            let left = |node: usize| (correction[node] * gain(node)).powi(2).max(0.0);
            error = caution * (times * (0..self.nodes()).map(left).sum::<f64>()).sqrt();
            let allowed =
                (LEVELS_SHARE * self.tolerance() * variation).max(1e-13 * leverage * norm);
            if error <= allowed && (pass > 0 || least >= AMPLE_COVERAGE) {
                break;
            }
        }
        let tolerance = 0.05 * self.tolerance();
        let filled = Smoothing::new(self.data.graph.clone(), None, &self.helper(2, tolerance))?
            .of(&self.levels)?;
        self.levels = filled.values.column(0).to_vec();
        let spread = self.sizes(&self.tally().moments)[0];
        Ok(error + filled.report.error_of_variation.unwrap_or(0.0).min(1.0) * spread)
    }

    /// The part of a window's result that is kept, with the levels put back.
    fn panel<T: Float>(&self, window: &Window, cells: &Cells, x: Smoothed<f64>) -> Smoothed<T> {
        let (Window { times, core }, readings) = (window, &cells.readings);
        let (nodes, [low, high]) = (self.nodes(), self.range);
        let kept = |cells: &Array2<f64>, finish: &(dyn Fn(usize, f64) -> f64 + Sync)| {
            matrix_of::<T>([nodes, core.len()], |node, column| {
                let cell = window.core_cells(nodes).start + column * nodes + node;
                finish(cell, cells[[cell, 0]])
            })
        };
        let with_level = |cell: usize, x: f64| match x + self.levels[cell % nodes] {
            _ if self.q.is_none() && readings[cell].weight > 0.0 => readings[cell].y,
            value if value < low => low,
            value if value > high => high,
            value => value,
        };
        let outlier = |cell: Outlier| {
            let (node, column) = (cell.node % nodes, times.start + cell.node / nodes);
            let value = readings[cell.node].y;
            let prediction = with_level(cell.node, cell.prediction);
            let id = self.data.graph.node_id(node).into_owned();
            Outlier { node, id, column, value, prediction, ..cell }
        };
        let values = kept(&x.values, &with_level);
        let is_kept = |cell: &Outlier| window.core_cells(nodes).contains(&cell.node);
        let outliers = x.report.outliers.clone();
        let report = Report {
            nodes,
            edges: self.data.graph.edge_count(),
            columns: core.len(),
            missing: self.missing(core),
            unfilled: values.iter().filter(|value| value.widen().is_nan()).count(),
            outliers: outliers.map(|all| all.into_iter().filter(is_kept).map(outlier).collect()),
            column_errors: None,
            alpha: None,
            ..x.report
        };
        Smoothed {
            values,
            standard_errors: x.standard_errors.map(|cells| kept(&cells, &|_, error| error)),
            variance: x.variance.map(|cells| kept(&cells, &|_, variance| variance)),
            leave_one_out: x.leave_one_out.map(|cells| kept(&cells, &with_level)),
            report,
        }
    }

    fn add_up(&self, tally: &mut Tally, window: &Window, cells: &Cells, solved: &Smoothed<f64>) {
        let (Window { times, core }, nodes) = (window, self.levels.len());
        let (mut squares, mut range) = (0.0, [0.0_f64; 2]);
        let x = solved.values.as_slice().expect("a result is row-major");
        let kept = window.core_cells(nodes);
        for (cell, &x) in x.iter().enumerate().filter(|(_, x)| !x.is_nan()) {
            squares += x * x;
            range = [range[0].min(x), range[1].max(x)];
            if kept.contains(&cell) {
                let (node, reading) = (cell % nodes, cells.readings[cell]);
                tally.moments[node][0] += x;
                tally.moments[node][1] += x * x;
                tally.residuals[node] += reading.weight * (reading.y - reading.offset - x);
            }
        }
        let absolute = |share: f64| share * squares.sqrt() / (1.0 - share).max(0.5);
        let of_solver = solved.report.error_estimate.map(absolute);
        let near_cuts = (times.len() - core.len()).min(core.len()) * nodes;
        let of_cuts = self.allowed_chance() * (range[1] - range[0]) * (near_cuts as f64).sqrt();
        tally.squares =
            tally.squares.zip(of_solver).map(|(sum, error)| sum + (error + of_cuts).powi(2));
    }

    /// The variation of the whole result about its mean on each component, and its norm.
    fn sizes(&self, moments: &[[f64; 2]]) -> [f64; 2] {
        let (components, times) = (Components::of(self.data.graph), self.times() as f64);
        let mean = |node: usize| self.levels[node] + moments[node][0] / times;
        let centres =
            group_means(&components.of_node, |node| [mean(node), f64::from(!mean(node).is_nan())]);
        let about = |centre: &dyn Fn(usize) -> f64| {
            let node_squares = |node: usize| {
                let [sum, squares] = moments[node];
                (squares - sum * sum / times).max(0.0)
                    + times * (mean(node) - centre(node)).powi(2).max(0.0)
            };
            (0..moments.len()).map(node_squares).sum::<f64>().sqrt()
        };
        [about(&|node| centres[components.of_node[node] as usize]), about(&|_| 0.0)]
    }
}
