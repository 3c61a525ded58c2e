//! Classification with features: H = PX, where P propagates, and a linear model on the rows of H.
//!
//! H is never held. Its panels give the length of every row, and the labelled rows. The scores
//! then need only HB = P(XB), which has one column a class.

mod correction;
mod ridge;
mod scaling;

use ndarray::{Array2, Axis, s};

use super::argmax::Argmax;
use super::classified::Classified;
use crate::engine::memory_plan::{Demand, Flow};
use crate::engine::report::Report;
use crate::engine::run::{Goal, Run};
use crate::engine::source::ColumnSource;
use crate::engine::workers::Workers;
use crate::kernel::parallel::serially;
use crate::task::smooth::run::Real;
use crate::task::smooth::smoother::Smoother;
use crate::{Graph, Result};
use scaling::{ScaledFeatures, add_squares, row_factors};

/// The scores are solved at least this closely, since they are few.
const SCORE_TOLERANCE: f64 = 1e-3;

/// What a classification needs of H, whichever of some nodes have labels.
pub struct Propagated<'a, T> {
    smoother: Smoother,
    run: Run,
    graph: &'a Graph,
    scaled: ScaledFeatures<'a, T>,
    classes: usize,
    /// The nodes that may have labels, ascending, and their rows of H at unit length.
    nodes: Vec<u32>,
    rows: Array2<f64>,
    /// What brings each row of H to unit length.
    factors: Vec<f64>,
    report: Report,
}

impl<'a, T: Real> Propagated<'a, T> {
    /// `smoother` propagates.
    pub fn new(
        mut smoother: Smoother,
        graph: &'a Graph,
        features: &'a dyn ColumnSource<T>,
        nodes: &[u32],
        classes: usize,
    ) -> Result<Self> {
        let (run, (count, columns)) =
            (smoother.run_on(graph, &mut Workers::default())?, features.shape());
        let values = 2 * nodes.len() * (columns + classes)
            + ridge::gram_rows(nodes.len(), columns, classes).map_or(0, |rows| rows * rows)
            + count * (2 * classes + 36);
        smoother.options.host.reserve(graph, 8 * values as u64);
        let least = Demand::new(graph, &run, classes + 1, Flow::Streamed).least_bytes();
        run.ledger
            .require(8 * values as u64 + least, "fitting these labels, features and classes")?;
        let scaled = run.install(|| ScaledFeatures::of(features))?;
        let (mut squares, mut rows) = (vec![0.0; count], Array2::zeros((nodes.len(), columns)));
        let mut report = smoother.stream(graph, &scaled, &mut |first, panel| {
            serially(|| add_squares(&mut squares, panel.values.view()));
            let mut panel_rows = rows.slice_mut(s![.., first..first + panel.values.ncols()]);
            for (mut row, &node) in panel_rows.rows_mut().into_iter().zip(nodes) {
                row.zip_mut_with(&panel.values.row(node as usize), |to, from| *to = from.widen());
            }
            Ok(())
        })?;
        (report.unbiased, report.parameters) = (false, None);
        let factors = row_factors(squares, columns);
        for (mut row, &node) in rows.rows_mut().into_iter().zip(nodes) {
            row *= factors[node as usize];
        }
        let nodes = nodes.to_vec();
        Ok(Self { smoother, run, graph, scaled, classes, nodes, rows, factors, report })
    }

    /// `given` is checked. The result has its scores.
    pub fn classify(&self, given: &[(u32, u32)]) -> Result<Classified> {
        let Self { run, graph, scaled, classes, .. } = self;
        let place =
            |label: &(u32, u32)| self.nodes.binary_search(&label.0).expect("its row is kept");
        let rows = self.rows.select(Axis(0), &Vec::from_iter(given.iter().map(place)));
        let targets = Array2::from_shape_fn((given.len(), *classes), |(label, class)| {
            f64::from(given[label].1 as usize == class)
        });
        let (slopes, intercepts) = run.install(|| ridge::fit(rows, targets, &run.monitor()))?;

        let mut closer = self.smoother.clone();
        closer.options.tol = match run.goal {
            Goal::Accuracy(tolerance) => Some(tolerance.unwrap_or(1.0).min(SCORE_TOLERANCE)),
            _ => None,
        };
        let mut scores =
            closer.run(graph, run.install(|| scaled.times(slopes.view()))?.view())?.values;
        for (mut row, factor) in scores.rows_mut().into_iter().zip(&self.factors) {
            row.zip_mut_with(&intercepts, |score, intercept| *score = *score * factor + intercept);
        }
        closer.options.tol = None;
        let correction = correction::correct(&mut scores, given, &closer, graph)?;

        let best =
            scores.as_slice().expect("a result is row-major").chunks(*classes).map(Argmax::of);
        let (mut classes, mut confidence): (Vec<_>, Vec<_>) =
            best.map(|best| (Some(best.class), best.confidence())).unzip();
        for &(node, class) in given {
            (classes[node as usize], confidence[node as usize]) = (Some(class), 1.0);
        }
        Ok(Classified {
            classes,
            confidence,
            scores: Some(scores),
            labelled: given.len(),
            correction: Some(correction),
            report: self.report.clone(),
            ..Classified::default()
        })
    }
}
