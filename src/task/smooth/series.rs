//! A smoothing whose columns are times.

use ndarray::{Axis, aview1};

use super::smoother::{Fidelity, Smoother};
use crate::engine::context::Context;
use crate::engine::filter::Filter;
use crate::engine::model::family::Family;
use crate::engine::model::readings::Data;
use crate::engine::report::Report;
use crate::engine::series::cells::Series;
use crate::engine::series::choice::Hold;
use crate::engine::smoothed::Smoothed;
use crate::engine::source::{ColumnSource, Widened};
use crate::forest::OwnedQ;
use crate::graph::Graph;
use crate::kernel::Float;
use crate::{Error, Result};

impl Smoother {
    /// Smooths with the time weight that this smoother has.
    pub(super) fn smooth_series<T: Float>(
        &self,
        graph: &Graph,
        signals: &dyn ColumnSource<T>,
        context: &Context,
        write: &mut (dyn FnMut(usize, Smoothed<T>) -> Result<()> + Send),
    ) -> Result<Report> {
        let timing = self.timing.clone().unwrap_or_default();
        let is_chosen = matches!(self.q, Fidelity::Chosen);
        let stand_in =
            if is_chosen { Fidelity::Given(OwnedQ::Uniform(1.0)) } else { self.q.clone() };
        let filter = Self { q: stand_in, timing: None, ..self.clone() }.filter(graph)?;
        let (hold, weights) = match &filter {
            _ if context.extras.stored_sums.is_some() => {
                return Err(Error::invalid(
                    "a job with a time weight cannot be split or resumed; run it whole",
                ));
            }
            _ if is_chosen => (Hold::Chosen, None),
            Filter::Smoothing(None) => (Hold::Clamped, None),
            Filter::Smoothing(Some(OwnedQ::Uniform(q))) => (Hold::Given(*q), None),
            Filter::Smoothing(Some(OwnedQ::PerNode(q))) => {
                (Hold::Given(1.0), Some(aview1(q).insert_axis(Axis(1))))
            }
            Filter::PerValue(q) => (Hold::Given(1.0), Some(q.view())),
            _ => return Err(Error::invalid("only a smoothing takes a time weight; give a q")),
        };
        let mut context = context.clone();
        context.variance_unit = self.variance_unit()?;
        let data = Data {
            has_fractions: true,
            graph,
            family: Family::Gaussian,
            y: &Widened(signals),
            sizes: None,
            weights,
            names: &[],
        };
        Series::new(data, &timing, &context)?.smooth((timing.weight, hold), self.noise_sd, write)
    }
}
