//! A smoothing whose columns are times.

use std::sync::Arc;

use ndarray::{Array1, Axis, aview1};

use super::smoother::Smoother;
use crate::engine::model::family::Family;
use crate::engine::model::readings::Data;
use crate::engine::report::Report;
use crate::engine::run::Run;
use crate::engine::series::cells::{Series, working};
use crate::engine::series::choice::{Hold, SAMPLE};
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
        let (hold, weights) = match &self.system {
            // With a noise level, readings are hidden only to choose the time weight.
            None if self.noise_sd.and(timing.weight).is_some() => (Hold::Given(1.0), None),
            None => (Hold::Chosen, None),
            Some(System::Smoothing(OwnedQ::Uniform(q))) => (Hold::Given(*q), None),
            Some(System::Smoothing(OwnedQ::PerNode(q))) => {
                (Hold::Given(1.0), Some(aview1(q).insert_axis(Axis(1))))
            }
            Some(System::PerValue(q)) => (Hold::Given(1.0), Some(q.view())),
            Some(_) => (Hold::Clamped, None),
        };
        let (family, y) = (Family::Gaussian, &Widened(signals));
        let data = Data { has_fractions: true, graph, family, y, sizes: None, weights, names: &[] };
        let series = Series::new(data, &timing, run)?;
        let mut chosen = series.choose(timing.weight, hold)?;
        if self.system.is_none() && self.noise_sd.is_some() {
            let times = series.sample(SAMPLE)?;
            let cells = Arc::new(PreparedGraph::new(series.product(chosen.weight, &times)?));
            let readings = series.read_sample(&times)?;
            let y = Array1::from_iter(readings.into_iter().map(|cell| working(family, &cell)[0]));
            let run = run.reserving((cells.graph().bytes() + 8 * y.len()) as u64);
            let choice = choose_q(&cells, &y.view().insert_axis(Axis(1)), self.noise_sd, &run)?;
            (chosen.q, chosen.choice) = (Some(choice.value), Some(choice));
        }
        let uniform = System::Smoothing(OwnedQ::Uniform(chosen.q.unwrap_or(1.0)));
        series.smooth(chosen, self.variance_unit(self.system.as_ref().unwrap_or(&uniform)), write)
    }
}
