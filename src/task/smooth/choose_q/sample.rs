//! The columns that q is chosen on, where there are too many to fit all.
//!
//! The columns are cut into equal runs, and each run gives one that varies. Its search begins at a
//! place of its own, so that no period in the columns can line up with the sample.

use ndarray::Array2;

use crate::Result;
use crate::engine::gaps::Pattern;
use crate::engine::source::ColumnSource;
use crate::graph::random::mix;
use crate::kernel::Float;

const MOST_COLUMNS: usize = 16;

/// For each run, its columns in the order in which they are tried.
pub fn columns_for_choice(columns: usize) -> impl Iterator<Item = impl Iterator<Item = usize>> {
    runs(columns).map(|run| {
        let start = run.start + mix(run.end as u64) as usize % run.len();
        (start..run.end).chain(run.start..start)
    })
}

fn runs(columns: usize) -> impl Iterator<Item = std::ops::Range<usize>> {
    let count = columns.min(MOST_COLUMNS);
    (0..count).map(move |run| run * columns / count..(run + 1) * columns / count)
}

/// The sample. With `is_even`, it is the first column of each run, whatever that holds.
pub fn take<T: Float>(signals: &dyn ColumnSource<T>, is_even: bool) -> Result<Array2<f64>> {
    let (rows, columns) = signals.shape();
    let (mut sample, mut values) =
        (Array2::zeros((rows, columns.min(MOST_COLUMNS))), Array2::from_elem((rows, 1), T::ZERO));
    for ((mut place, run), candidates) in
        sample.columns_mut().into_iter().zip(runs(columns)).zip(columns_for_choice(columns))
    {
        for column in is_even.then_some(run.start).into_iter().chain(candidates) {
            signals.read(column..column + 1, values.view_mut())?;
            Pattern::all(values.view(), column)?;
            let mut known = values.iter().filter(|value| !value.widen().is_nan());
            if is_even || known.next().is_some_and(|first| known.any(|value| value != first)) {
                break;
            }
        }
        place.iter_mut().zip(&values).for_each(|(to, from)| *to = from.widen());
    }
    Ok(sample)
}
