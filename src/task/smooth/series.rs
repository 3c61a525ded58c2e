//! A smoothing whose columns are times.

use std::sync::Arc;

use ndarray::{Array1, Axis, aview1};

use super::smoother::Smoother;
use crate::engine::model::family::Family;
use crate::engine::model::readings::Data;
use crate::engine::report::Report;
use crate::engine::run::Run;
use crate::engine::series::cells::Series;
use crate::engine::series::choice::SAMPLE;
use crate::engine::smoothed::PanelSink;
use crate::engine::source::{ColumnSource, Widened};
use crate::engine::system::System;
use crate::forest::OwnedQ;
use crate::graph::Graph;
use crate::kernel::Float;
use crate::solve::PreparedGraph;
use crate::task::smooth::choose_q::choose_q;
use crate::{Error, Result};

impl Smoother {
    /// Smooths with the time weight that this smoother has.
    pub(super) fn smooth_series<T: Float>(
        &self,
        graph: &Graph,
        signals: &dyn ColumnSource<T>,
        run: &Run,
        write: &mut PanelSink<'_, T>,
    ) -> Result<Report> {
        if run.extras.stored_sums.is_some() {
            return Err(Error::invalid(
                "a job with a time weight cannot be split or resumed; run it whole",
            ));
        }
        let timing = self.timing.clone().unwrap_or_default();
        let (q, weights) = match &self.system {
            None => (Some(1.0), None),
            Some(System::Smoothing(OwnedQ::Uniform(q))) => (Some(*q), None),
            Some(System::Smoothing(OwnedQ::PerNode(q))) => {
                (Some(1.0), Some(aview1(q).insert_axis(Axis(1))))
            }
            Some(System::PerValue(q)) => (Some(1.0), Some(q.view())),
            Some(_) => (None, None),
        };
        let (family, y) = (Family::Gaussian, &Widened(signals));
        let data = Data { has_fractions: true, graph, family, y, sizes: None, weights, names: &[] };
        let mut series = Series::new(data, &timing, q, run)?;
        // With a noise level, readings are hidden only to choose the time weight.
        let is_q_free = self.system.is_none() && self.noise_sd.and(timing.weight).is_none();
        let mut choice = series.choose([timing.weight.is_none(), is_q_free])?;
        if self.system.is_none() && self.noise_sd.is_some() {
            let cells = series.sample(SAMPLE)?;
            let product =
                Arc::new(PreparedGraph::new(series.product(series.weight, &cells.times)?));
            let y = Array1::from(series.values(&cells)).insert_axis(Axis(1));
            drop(cells);
            let run = run.reserving((product.graph().bytes() + 8 * y.len()) as u64);
            series.q =
                Some(choice.insert(choose_q(&product, &y.view(), self.noise_sd, &run)?).value);
        }
        let uniform = System::Smoothing(OwnedQ::Uniform(series.q.unwrap_or(1.0)));
        series.smooth(choice, self.variance_unit(self.system.as_ref().unwrap_or(&uniform)), write)
    }
}
