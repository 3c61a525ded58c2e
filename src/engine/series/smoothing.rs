//! Smooths a series, a window at a time.

use std::sync::Arc;

use ndarray::Array2;

use super::cells::{Series, smooth, working};
use super::choice::Chosen;
use super::windows::Window;
use crate::Result;
use crate::engine::assemble::matrix;
use crate::engine::options::DEFAULT_TOLERANCE;
use crate::engine::prepared_system::PanelSink;
use crate::engine::report::{Outlier, Report};
use crate::engine::run::Goal;
use crate::engine::smoothed::Smoothed;
use crate::forest::OwnedQ;
use crate::graph::components::Components;
use crate::kernel::Float;
use crate::kernel::parallel::tabulate;

/// A clamped value stops a walk as a q of this many times the time weight does.
const CLAMPING_Q: f64 = 1e6;

/// The sums from which the error of the whole result follows.
struct Tally {
    /// Σx and Σx² at each node, without its level.
    moments: Vec<[f64; 2]>,
    /// The squared error so far, unless the run has no measure of it.
    squares: Option<f64>,
}

impl Series<'_> {
    /// Hands the result of each window to `write`, with its first time. The variances are multiplied by their unit.
    pub fn smooth<T: Float>(
        &self,
        Chosen { weight, q, choice }: Chosen,
        variance_unit: f64,
        write: &mut PanelSink<'_, T>,
    ) -> Result<Report> {
        let mut report = Report { choice, ..Report::default() };
        let mut tally = Tally { moments: vec![[0.0; 2]; self.nodes()], squares: Some(0.0) };
        self.for_each_window([weight, q.unwrap_or(CLAMPING_Q * weight)], &mut |window| {
            let mut run = self.run.clone();
            run.variance_unit = variance_unit;
            if let (Goal::Accuracy(tolerance), true) = (run.goal, window.core.len() < self.times())
            {
                // The margins count twice, and the cuts need room too.
                let share = (window.core.len() as f64 / window.times.len() as f64).sqrt() / 2.0;
                run.goal = Goal::Accuracy(Some(share * tolerance.unwrap_or(DEFAULT_TOLERANCE)));
                run = run.silent_if(true);
            }
            let readings = self.read(window.times.clone())?;
            let y = tabulate(readings.len(), |cell| working(self.data.family, &readings[cell])[0]);
            let q = q.map(|q| match self.data.weights {
                Some(_) => OwnedQ::PerNode(Arc::new(
                    readings.iter().map(|reading| q * reading.weight).collect(),
                )),
                None => OwnedQ::Uniform(q),
            });
            drop(readings);
            let solved = smooth(self.product(weight, &window.times)?, q, &y, &run)?;
            self.add_errors(&mut tally, &window, &solved);
            let panel = self.panel(&window, solved);
            report.extend(&panel.report);
            write(window.core.start, panel)
        })?;
        let [variation, norm] = self.sizes(&tally.moments);
        let rounding = T::ROUNDING / 2.0 * norm;
        let error = tally
            .squares
            .map(|squares| if variation > 0.0 { squares.sqrt() + rounding } else { 0.0 });
        let share_of = |size: f64| {
            error.map(|error| if error > 0.0 { error / (size - error).max(0.0) } else { 0.0 })
        };
        (report.error_of_variation, report.error_estimate) = (share_of(variation), share_of(norm));
        report.time_weight = Some(weight);
        Ok(report)
    }

    /// The part of a window's result that is kept, with the levels put back.
    fn panel<T: Float>(
        &self,
        Window { times, core }: &Window,
        solved: Smoothed<f64>,
    ) -> Smoothed<T> {
        let (nodes, skipped) = (self.nodes(), core.start - times.start);
        let kept = |cells: Array2<f64>, has_level: bool| {
            matrix(nodes, core.len(), &|node, row: &mut [T]| {
                let level = if has_level { self.levels[node] } else { 0.0 };
                for (value, time) in row.iter_mut().zip(skipped..) {
                    *value = T::narrow(level + cells[[time * nodes + node, 0]]);
                }
            })
        };
        let outlier = |cell: Outlier| {
            let (node, column) = (cell.node % nodes, times.start + cell.node / nodes);
            let [value, prediction] =
                [cell.value, cell.prediction].map(|value| value + self.levels[node]);
            let id = self.data.graph.node_id(node).into_owned();
            core.contains(&column).then_some(Outlier {
                node,
                id,
                column,
                value,
                prediction,
                ..cell
            })
        };
        let values = kept(solved.values, true);
        let report = Report {
            nodes,
            edges: self.data.graph.edge_count(),
            columns: core.len(),
            missing: self.missing(core),
            unfilled: values.iter().filter(|value| value.widen().is_nan()).count(),
            outliers: solved
                .report
                .outliers
                .clone()
                .map(|all| all.into_iter().filter_map(outlier).collect()),
            column_errors: None,
            alpha: None,
            ..solved.report
        };
        Smoothed {
            values,
            standard_errors: solved.standard_errors.map(|cells| kept(cells, false)),
            variance: solved.variance.map(|cells| kept(cells, false)),
            leave_one_out: solved.leave_one_out.map(|cells| kept(cells, true)),
            report,
        }
    }

    fn add_errors(
        &self,
        tally: &mut Tally,
        Window { times, core }: &Window,
        solved: &Smoothed<f64>,
    ) {
        let (mut squares, mut range) = (0.0, [0.0_f64; 2]);
        let x = solved.values.as_slice().expect("a result is row-major");
        for (slice, time) in x.chunks(self.nodes()).zip(times.clone()) {
            for (moments, &x) in tally.moments.iter_mut().zip(slice).filter(|pair| !pair.1.is_nan())
            {
                (squares, range) = (squares + x * x, [range[0].min(x), range[1].max(x)]);
                if core.contains(&time) {
                    *moments = [moments[0] + x, moments[1] + x * x];
                }
            }
        }
        let of_solver = solved
            .report
            .error_estimate
            .map(|share| share * squares.sqrt() / (1.0 - share).max(0.5));
        let near_cuts = (times.len() - core.len()).min(core.len()) * self.nodes();
        let of_cuts = self.allowed_chance() * (range[1] - range[0]) * (near_cuts as f64).sqrt();
        tally.squares =
            tally.squares.zip(of_solver).map(|(sum, error)| sum + (error + of_cuts).powi(2));
    }

    /// The variation of the whole result about its mean on each component, and its norm.
    fn sizes(&self, moments: &[[f64; 2]]) -> [f64; 2] {
        let (components, times) = (Components::of(self.data.graph), self.times() as f64);
        let mean = |node: usize| self.levels[node] + moments[node][0] / times;
        let live = || (0..self.nodes()).filter(|&node| !mean(node).is_nan());
        let mut centres = vec![0.0; components.sizes.len()];
        for (node, component) in live().map(|node| (node, components.of_node[node] as usize)) {
            centres[component] += mean(node) / components.sizes[component] as f64;
        }
        let about = |centre: &dyn Fn(usize) -> f64| {
            let node_squares = |node: usize| {
                let [sum, squares] = moments[node];
                (squares - sum * sum / times).max(0.0) + times * (mean(node) - centre(node)).powi(2)
            };
            live().map(node_squares).sum::<f64>().sqrt()
        };
        [about(&|node| centres[components.of_node[node] as usize]), about(&|_| 0.0)]
    }
}
