//! The result of a smoothing.

use ndarray::Array2;

use super::report::Report;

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

/// Some columns' result, with the error ‖x − x̂‖₂ of each where that is known.
pub type Part<T> = (Smoothed<T>, Vec<f64>);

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

    /// The inverse of [`Smoothed::into_matrices`]. Without any values, there are so many empty rows.
    pub(crate) fn of_matrices(matrices: [Option<Array2<T>>; 4], rows: usize, report: Report) -> Self
    where
        T: Default,
    {
        let [values, standard_errors, variance, leave_one_out] = matrices;
        let values = values.unwrap_or_else(|| Array2::default((rows, 0)));
        Self { values, standard_errors, variance, leave_one_out, report }
    }
}
