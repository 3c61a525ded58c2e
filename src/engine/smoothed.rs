//! The result of a smoothing.

use ndarray::Array2;

use super::assemble::place_panel;
use super::report::Report;
use crate::Result;
use crate::kernel::Float;

/// Smoothed signals. Every matrix has one row a node, and one column a signal.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Smoothed<T> {
    /// The result.
    pub values: Array2<T>,
    /// The error of each value, if [`Smoother::standard_errors`](crate::Smoother::standard_errors)
    /// asked for it.
    pub standard_errors: Option<Array2<T>>,
    /// The posterior variances, if [`Smoother::variance`](crate::Smoother::variance) asked for them.
    pub variance: Option<Array2<T>>,
    /// The predictions of [`Smoother::leave_one_out`](crate::Smoother::leave_one_out). A component's
    /// only value has none, and gets NaN.
    pub leave_one_out: Option<Array2<T>>,
    /// What was done, and how right the values are.
    pub report: Report,
}

/// Takes the result of a panel, with the position of its first column.
pub type PanelSink<'a, T> = dyn FnMut(usize, Smoothed<T>) -> Result<()> + Send + 'a;

impl<T> Smoothed<T> {
    pub(crate) fn new(
        values: Array2<T>,
        standard_errors: Option<Array2<T>>,
        report: Report,
    ) -> Self {
        Self { values, standard_errors, variance: None, leave_one_out: None, report }
    }

    /// The values, the standard errors, the variances and the predictions.
    pub(crate) fn into_matrices(self) -> [Option<Array2<T>>; 4] {
        [Some(self.values), self.standard_errors, self.variance, self.leave_one_out]
    }
}

/// The whole result of a job that hands its panels to a sink.
pub fn gathered<T: Float>(
    (rows, columns): (usize, usize),
    job: impl FnOnce(&mut PanelSink<'_, T>) -> Result<Report>,
) -> Result<Smoothed<T>> {
    let mut whole = [None, None, None, None];
    let report = job(&mut |first, panel| {
        let pairs = whole.iter_mut().zip(panel.into_matrices());
        pairs.for_each(|(whole, part)| place_panel(whole, columns, first, part));
        Ok(())
    })?;
    let [values, standard_errors, variance, leave_one_out] = whole;
    let values = values.unwrap_or_else(|| Array2::default((rows, 0)));
    Ok(Smoothed { values, standard_errors, variance, leave_one_out, report })
}
