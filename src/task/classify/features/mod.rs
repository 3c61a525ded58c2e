//! Classification with features: H = PX, where P propagates, and a linear model on the rows of H.
//!
//! H is never held. Its panels give the length of every row, and the labelled rows. The scores
//! then need only HB = P(XB), which has one column a class.

mod correction;
mod ridge;
mod scaling;

use std::time::Instant;

use ndarray::{Array2, s};
use scaling::{ScaledFeatures, add_squares, row_factors};

use super::argmax::Argmax;
use super::classified::Classified;
use crate::engine::context::Context;
use crate::engine::source::ColumnSource;
use crate::kernel::parallel::serially;
use crate::system::memory;
use crate::task::smooth::run::Real;
use crate::task::smooth::smoother::Smoother;
use crate::{Graph, Result};

/// The scores are solved at least this closely, since they are few.
const SCORE_TOLERANCE: f64 = 1e-3;

/// `smoother` propagates, and `given` is checked. The result has its scores.
pub fn classify<T: Real>(
    smoother: &Smoother,
    graph: &Graph,
    given: &[(u32, u32)],
    features: &dyn ColumnSource<T>,
) -> Result<Classified> {
    let (start, context, (nodes, columns)) =
        (Instant::now(), &Context::new(&smoother.settings)?, features.shape());
    let classes = given.iter().map(|&(_, class)| class as usize + 1).max().unwrap_or(0);
    let values = given.len() * (columns + 2 * classes)
        + ridge::gram_rows(given.len(), columns, classes).map_or(0, |rows| rows * rows)
        + nodes * (2 * classes + 36);
    let needed = memory::resident().unwrap_or(0) + 8 * values as u64;
    memory::require(
        needed,
        context.memory.unwrap_or_else(memory::installed),
        "fitting these labels, features and classes",
    )?;

    let scaled = context.install(|| ScaledFeatures::of(features))?;
    let (mut squares, mut rows) = (vec![0.0; nodes], Array2::zeros((given.len(), columns)));
    let mut report = smoother.stream(graph, &scaled, &mut |first, panel| {
        serially(|| add_squares(&mut squares, panel.values.view()));
        let mut own = rows.slice_mut(s![.., first..first + panel.values.ncols()]);
        for (mut row, &(node, _)) in own.rows_mut().into_iter().zip(given) {
            row.zip_mut_with(&panel.values.row(node as usize), |to, from| *to = from.widen());
        }
        Ok(())
    })?;
    let (factors, mut targets) =
        (row_factors(squares, columns), Array2::zeros((given.len(), classes)));
    for (place, &(node, class)) in given.iter().enumerate() {
        rows.row_mut(place).mapv_inplace(|value| value * factors[node as usize]);
        targets[[place, class as usize]] = 1.0;
    }
    let (slopes, intercepts) = context.install(|| ridge::fit(rows, targets, &context.monitor()))?;

    let mut closer = smoother.clone();
    closer.settings.tolerance =
        context.forests.is_none().then(|| context.tolerance.unwrap_or(1.0).min(SCORE_TOLERANCE));
    let mut scores =
        closer.run(graph, context.install(|| scaled.times(slopes.view()))?.view())?.values;
    for (mut row, factor) in scores.rows_mut().into_iter().zip(factors) {
        row.zip_mut_with(&intercepts, |score, intercept| *score = *score * factor + intercept);
    }
    closer.settings.tolerance = None;
    let correction = correction::correct(&mut scores, given, &closer, graph)?;

    let best = scores.as_slice().expect("a result is row-major").chunks(classes).map(Argmax::of);
    let (mut classes, mut confidence): (Vec<_>, Vec<_>) =
        best.map(|best| (Some(best.class), best.confidence())).unzip();
    given.iter().for_each(|&(node, class)| {
        (classes[node as usize], confidence[node as usize]) = (Some(class), 1.0)
    });
    (report.unbiased, report.seconds.solve) = (false, start.elapsed().as_secs_f64());
    Ok(Classified {
        classes,
        confidence,
        scores: Some(scores),
        labelled: given.len(),
        correction: Some(correction),
        report,
        ..Classified::default()
    })
}
