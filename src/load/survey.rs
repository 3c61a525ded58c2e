//! One look at all values before the work: for marks of missing values, for gaps, and for an offset that
//! swamps the variation.
//!
//! A mark lies outside the other values, so only a column whose least or largest value is a usual mark
//! needs a second look.

use std::collections::BTreeMap;
use std::ops::Range;

use ndarray::ArrayView2;

use crate::ColumnSource;
use crate::engine::options::DEFAULT_TOLERANCE;
use crate::format::table::GapMarks;
use crate::format::table::marks::{Spread, is_usual_mark, spelled_mark};
use crate::kernel::{Float, parallel};
use crate::messages::warning;
use crate::terms::NA_NONE;

const PIECE_VALUES: usize = 1 << 18;
/// The columns of a narrower table may each have their own unit. In a wider one, the largest of so many
/// counts may be 999 by chance, so a positive mark must be far from all columns.
const NARROW_COLUMNS: usize = 64;
/// Smoothing may shrink the variation by so much.
const SHRINKING: f64 = 1e3;
/// A smaller offset takes no more than two bits from the variation.
const LEAST_OFFSET: f64 = 4.0;

/// Lends the values in a range of a matrix's elements, as they lie in memory.
pub type Visit<'a, T> = &'a (dyn Fn(Range<usize>, &mut dyn FnMut(&[T])) + Sync);

/// What all values of a matrix show.
#[derive(Clone, Debug, Default)]
pub struct Survey {
    /// The usual marks that are no data, each after its column.
    pub marks: Vec<(usize, f64)>,
    /// Whether every value is finite, and none is a mark.
    pub is_complete: bool,
    /// The largest ratio of a column's distance from zero to its range.
    pub offset: f64,
}

/// The shape of a matrix, and how it lies in memory.
#[derive(Clone, Copy)]
pub struct Grid {
    pub rows: usize,
    pub columns: usize,
    pub is_by_columns: bool,
    /// Whether all columns measure one thing, as those of a series do.
    pub has_one_unit: bool,
}

impl Grid {
    /// Ranges of whole rows, or of parts of a column, each with the columns that it runs through in turn.
    fn pieces(self) -> Vec<(Range<usize>, Range<usize>)> {
        let Self { rows, columns, .. } = self;
        let cut = |start: usize, len: usize, step: usize| {
            (start..start + len)
                .step_by(step)
                .map(move |first| first..(first + step).min(start + len))
        };
        let of_column = |column: usize| {
            cut(column * rows, rows, PIECE_VALUES).map(move |own| (own, column..column + 1))
        };
        match self.is_by_columns {
            true => (0..columns).flat_map(of_column).collect(),
            false => cut(0, rows * columns, PIECE_VALUES.next_multiple_of(columns))
                .map(|own| (own, 0..columns))
                .collect(),
        }
    }
}

impl Survey {
    /// The survey of a matrix in memory, in any layout.
    pub fn of_view<T: Float>(
        view: ArrayView2<'_, T>,
        has_one_unit: bool,
        given: &GapMarks,
    ) -> Self {
        let (rows, columns) = view.dim();
        let Some(flat) = view.to_slice().or(view.reversed_axes().to_slice()) else {
            return Self::of_rows(&view, has_one_unit, given);
        };
        let grid = Grid { rows, columns, is_by_columns: !view.is_standard_layout(), has_one_unit };
        Self::of(grid, &|range, take| take(&flat[range]), given)
    }

    /// The survey of a matrix in memory that is read by rows.
    pub fn of_rows<T: Float>(
        source: &dyn ColumnSource<T>,
        has_one_unit: bool,
        given: &GapMarks,
    ) -> Self {
        let (rows, columns) = source.shape();
        let visit = |range: Range<usize>, take: &mut dyn FnMut(&[T])| {
            let mut values = vec![T::ZERO; range.len()];
            source
                .read_rows(0..columns, range.start / columns, &mut values)
                .expect("memory can be read");
            take(&values);
        };
        Self::of(Grid { rows, columns, is_by_columns: false, has_one_unit }, &visit, given)
    }

    /// `given` are the user's own marks, which count as gaps.
    pub fn of<T: Float>(grid: Grid, visit: Visit<'_, T>, given: &GapMarks) -> Self {
        if grid.rows * grid.columns == 0 {
            return Self::default();
        }
        let pieces = grid.pieces();
        let (mut spreads, has_nan) = extremes(grid, &pieces, visit);
        let is_suspect =
            |end: f64| given.cleared(end).is_nan() || (!given.is_literal && is_usual_mark(end));
        let suspects = (0..grid.columns)
            .filter(|&own| is_suspect(spreads[own].low) || is_suspect(spreads[own].high));
        let mut seen = BTreeMap::from_iter(suspects.map(|column| (column, Vec::new())));
        seen.keys().for_each(|&column| spreads[column] = Spread::EMPTY);
        for (range, columns) in pieces.into_iter().filter(|_| !seen.is_empty()).collect::<Vec<_>>()
        {
            visit(range, &mut |values| {
                for (&column, marks) in seen.range_mut(columns.clone()) {
                    let own = values[column - columns.start..].iter().step_by(columns.len());
                    for value in
                        own.map(|value| given.cleared(value.widen())).filter(|own| !own.is_nan())
                    {
                        if given.is_literal || !is_usual_mark(value) {
                            spreads[column] = spreads[column].joined(Spread::of(value));
                        } else if !marks.contains(&value) {
                            marks.push(value);
                        }
                    }
                }
            });
        }
        let all = spreads.iter().fold(Spread::EMPTY, |all, &own| all.joined(own));
        let is_far = |&(column, mark): &(usize, f64)| {
            let is_pooled = grid.has_one_unit || (mark > 0.0 && grid.columns > NARROW_COLUMNS);
            if is_pooled || spreads[column].count == 0 { all } else { spreads[column] }
                .excludes(mark)
        };
        let seen =
            seen.iter().flat_map(|(&column, marks)| marks.iter().map(move |&mark| (column, mark)));
        let marks = Vec::from_iter(seen.filter(is_far));
        let varying = spreads.iter().filter(|own| own.low < own.high);
        Self {
            is_complete: !has_nan
                && marks.is_empty()
                && given.numbers.is_empty()
                && (all.high - all.low).is_finite(),
            offset: varying
                .map(|own| own.low.max(-own.high) / (own.high - own.low))
                .fold(0.0, f64::max),
            marks,
        }
    }

    /// Whether `f32` would lose more of the variation to the offset than the tolerance allows.
    pub fn needs_double(&self, tolerance: Option<f64>) -> bool {
        let allowed =
            tolerance.unwrap_or(DEFAULT_TOLERANCE) / (SHRINKING * f64::from(f32::EPSILON));
        self.offset > allowed.max(LEAST_OFFSET)
    }

    /// Puts NaN in place of the marks, in some rows of these columns.
    pub fn clear<T: Float>(&self, columns: Range<usize>, rows: &mut [T]) {
        for &(column, mark) in self.marks.iter().filter(|own| columns.contains(&own.0)) {
            let values = rows.iter_mut().skip(column - columns.start).step_by(columns.len());
            values
                .filter(|value| **value == T::narrow(mark))
                .for_each(|value| *value = T::narrow(f64::NAN));
        }
    }
}

/// Tells that a mark has been taken for a missing value.
pub fn mark_clause(mark: f64) -> String {
    warning(format!(
        "{} is taken for a missing value; pass {NA_NONE} if it is data",
        spelled_mark(mark)
    ))
}

/// The spread of each column, and whether any value is NaN.
fn extremes<T: Float>(
    grid: Grid,
    pieces: &[(Range<usize>, Range<usize>)],
    visit: Visit<'_, T>,
) -> (Vec<Spread>, bool) {
    let stripes = pieces.chunks(pieces.len().div_ceil(rayon::current_num_threads()));
    let of_stripe = |_, stripe: &[(Range<usize>, Range<usize>)]| {
        let (mut spreads, mut has_nan) =
            (vec![Spread { count: grid.rows, ..Spread::EMPTY }; grid.columns], false);
        for (range, columns) in stripe {
            // Narrow rows go several at a time, so that the loop fills the vector registers.
            let lanes = NARROW_COLUMNS.next_multiple_of(columns.len());
            let (mut lows, mut highs) =
                (vec![T::narrow(f64::INFINITY); lanes], vec![T::narrow(f64::NEG_INFINITY); lanes]);
            visit(range.clone(), &mut |values| {
                for chunk in values.chunks(lanes) {
                    let mut is_ordered = true;
                    for ((low, high), &value) in lows.iter_mut().zip(&mut highs).zip(chunk) {
                        *low = if value < *low { value } else { *low };
                        *high = if value > *high { value } else { *high };
                        is_ordered &= value >= *low;
                    }
                    has_nan |= !is_ordered;
                }
            });
            for (column, (low, high)) in columns.clone().cycle().zip(lows.into_iter().zip(highs)) {
                spreads[column] = spreads[column].joined(Spread {
                    low: low.widen(),
                    high: high.widen(),
                    count: 0,
                });
            }
        }
        (spreads, has_nan)
    };
    let joined = |(mut all, any): (Vec<Spread>, bool), (own, has_nan): (Vec<Spread>, bool)| {
        all.iter_mut()
            .zip(own)
            .for_each(|(all, own)| *all = all.joined(Spread { count: 0, ..own }));
        (all, any | has_nan)
    };
    parallel::map(stripes, of_stripe).into_iter().reduce(joined).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, ShapeBuilder, s};

    use super::*;
    use crate::format::table::marks::far_marks;

    #[test]
    fn every_layout_finds_the_marks_of_a_plain_look_at_each_column() {
        let value = |(row, column): (usize, usize)| match (row, column) {
            (90_001, 1) | (7, 2) => -999.0,
            (5, 0) | (6, 2) => 9999.0,
            _ => {
                ((row * 7 + column) % 50) as f64 * [1.0, 1.0, 400.0][column]
                    - [0.0, 9.0, 5000.0][column]
            }
        };
        let by_rows = Array2::from_shape_fn((100_000, 3), value);
        let by_columns = Array2::from_shape_fn((100_000, 3).f(), value);
        let padded = Array2::from_shape_fn((100_000, 4), |(row, column)| value((row, column % 3)));
        let plain = |column: usize| {
            far_marks(by_rows.column(column).iter().copied())
                .into_iter()
                .map(move |mark| (column, mark))
        };
        let expected = Vec::from_iter((0..3).flat_map(plain));
        assert_eq!(expected, [(0, 9999.0), (1, -999.0)]);
        for view in [by_rows.view(), by_columns.view(), padded.slice(s![.., ..3])] {
            assert_eq!(Survey::of_view(view, false, &GapMarks::default()).marks, expected);
        }
    }

    #[test]
    fn only_an_offset_far_beyond_the_range_needs_double_precision() {
        let needs = |values: [f32; 2]| {
            let column = ndarray::arr2(&values.map(|value| [value]));
            Survey::of_view(column.view(), false, &GapMarks::default()).needs_double(None)
        };
        assert!(needs([101_322.0, 101_328.0]) && needs([-101_322.0, -101_328.0]));
        assert!(!needs([270.0, 300.0]) && !needs([5e6, 5e6]) && !needs([-1e9, 1e9]));
    }
}
