//! One look at all values before the work: for marks of missing values, for gaps, and for an offset that
//! swamps the variation.
//!
//! A mark lies outside the other values, so only a column whose least or largest value is a usual mark
//! needs a second look.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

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
    /// The user's own marks.
    pub given: GapMarks,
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

/// Some whole rows of a matrix, or a part of one column.
struct Piece {
    elements: Range<usize>,
    /// The columns that the elements run through in turn.
    columns: Range<usize>,
}

impl Grid {
    fn pieces(self) -> Vec<Piece> {
        let width = if self.is_by_columns { 1 } else { self.columns };
        let step = PIECE_VALUES.next_multiple_of(width);
        let starting_at = |first: usize| {
            let end = (first + width) * self.rows;
            let piece = move |start: usize| Piece {
                elements: start..end.min(start + step),
                columns: first..first + width,
            };
            (first * self.rows..end).step_by(step).map(piece)
        };
        (0..self.columns).step_by(width).flat_map(starting_at).collect()
    }
}

impl Survey {
    /// The survey of a matrix in memory, in any layout.
    pub fn of_source<T: Float>(
        source: &dyn ColumnSource<T>,
        has_one_unit: bool,
        given: &GapMarks,
    ) -> Self {
        let ((rows, columns), whole) = (source.shape(), source.whole());
        let flat = whole.and_then(|view| view.to_slice().or(view.reversed_axes().to_slice()));
        let is_by_columns = flat.is_some() && whole.is_some_and(|view| !view.is_standard_layout());
        let visit = |range: Range<usize>, take: &mut dyn FnMut(&[T])| {
            if let Some(flat) = flat {
                return take(&flat[range]);
            }
            let mut values = vec![T::ZERO; range.len()];
            source
                .read_rows(0..columns, range.start / columns, &mut values)
                .expect("memory can be read");
            take(&values);
        };
        Self::of(Grid { rows, columns, is_by_columns, has_one_unit }, &visit, given)
    }

    /// `given` are the user's own marks, which count as gaps.
    pub fn of<T: Float>(grid: Grid, visit: Visit<'_, T>, given: &GapMarks) -> Self {
        if grid.rows * grid.columns == 0 {
            return Self::default();
        }
        let pieces = grid.pieces();
        let (mut spreads, has_nan) = extremes(grid, &pieces, visit);
        let is_usual = |value: f64| !given.is_literal && is_usual_mark(value);
        let is_suspect = |end: f64| given.cleared(end).is_nan() || is_usual(end);
        // The usual marks in each suspect column, whose spread is then that of its other values.
        let mut seen = BTreeMap::new();
        for (column, spread) in spreads.iter_mut().enumerate() {
            if is_suspect(spread.low) || is_suspect(spread.high) {
                seen.insert(column, Vec::new());
                *spread = Spread::EMPTY;
            }
        }
        let pieces = if seen.is_empty() { Vec::new() } else { pieces };
        for Piece { elements, columns } in pieces {
            visit(elements, &mut |values| {
                for (&column, marks) in seen.range_mut(columns.clone()) {
                    for value in values[column - columns.start..].iter().step_by(columns.len()) {
                        match given.cleared(value.widen()) {
                            value if value.is_nan() || marks.contains(&value) => {}
                            value if is_usual(value) => marks.push(value),
                            value => spreads[column] = spreads[column].joined(Spread::of(value)),
                        }
                    }
                }
            });
        }
        let all = spreads.iter().copied().fold(Spread::EMPTY, Spread::joined);
        let is_far = |&(column, mark): &(usize, f64)| {
            let is_pooled = grid.has_one_unit || (mark > 0.0 && grid.columns > NARROW_COLUMNS);
            let others =
                if is_pooled || spreads[column].count == 0 { all } else { spreads[column] };
            others.excludes(mark)
        };
        let seen =
            seen.iter().flat_map(|(&column, marks)| marks.iter().map(move |&mark| (column, mark)));
        let marks = Vec::from_iter(seen.filter(is_far));
        let has_gaps = has_nan || !marks.is_empty() || !given.numbers.is_empty();
        let varying = spreads.iter().filter(|spread| spread.low < spread.high);
        let offsets = varying.map(|Spread { low, high, .. }| low.max(-high) / (high - low));
        let is_complete = !has_gaps && (all.high - all.low).is_finite();
        Self { marks, given: given.clone(), is_complete, offset: offsets.fold(0.0, f64::max) }
    }

    /// Whether `f32` would lose more of the variation to the offset than the tolerance allows.
    pub fn needs_double(&self, tolerance: Option<f64>) -> bool {
        let allowed =
            tolerance.unwrap_or(DEFAULT_TOLERANCE) / (SHRINKING * f64::from(f32::EPSILON));
        self.offset > allowed.max(LEAST_OFFSET)
    }

    /// Puts NaN in place of the marks, in some rows of these columns.
    pub fn clear<T: Float>(&self, columns: Range<usize>, rows: &mut [T]) {
        if !self.given.numbers.is_empty() {
            rows.iter_mut().for_each(|value| *value = T::narrow(self.given.cleared(value.widen())));
        }
        for &(column, mark) in self.marks.iter().filter(|mark| columns.contains(&mark.0)) {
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
fn extremes<T: Float>(grid: Grid, pieces: &[Piece], visit: Visit<'_, T>) -> (Vec<Spread>, bool) {
    let has_nan = AtomicBool::new(false);
    let of_stripe = |_, stripe: &[Piece]| {
        let mut spreads = vec![Spread::EMPTY; grid.columns];
        for Piece { elements, columns } in stripe {
            // Narrow rows go several at a time, so that the loop fills the vector registers.
            let lanes = NARROW_COLUMNS.next_multiple_of(columns.len());
            let mut lows = vec![T::narrow(f64::INFINITY); lanes];
            let mut highs = vec![T::narrow(f64::NEG_INFINITY); lanes];
            visit(elements.clone(), &mut |values| {
                let mut is_ordered = true;
                for chunk in values.chunks(lanes) {
                    for ((low, high), &value) in lows.iter_mut().zip(&mut highs).zip(chunk) {
                        *low = if value < *low { value } else { *low };
                        *high = if value > *high { value } else { *high };
                        is_ordered &= value >= *low;
                    }
                }
                has_nan.fetch_or(!is_ordered, Ordering::Relaxed);
            });
            for (column, (low, high)) in columns.clone().cycle().zip(lows.into_iter().zip(highs)) {
                let lane = Spread { low: low.widen(), high: high.widen(), count: 0 };
                spreads[column] = spreads[column].joined(lane);
            }
        }
        spreads
    };
    let stripes = pieces.chunks(pieces.len().div_ceil(rayon::current_num_threads()));
    let mut spreads = vec![Spread { count: grid.rows, ..Spread::EMPTY }; grid.columns];
    for stripe in parallel::map(stripes, of_stripe) {
        spreads.iter_mut().zip(stripe).for_each(|(all, part)| *all = all.joined(part));
    }
    (spreads, has_nan.into_inner())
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
            assert_eq!(Survey::of_source(&view, false, &GapMarks::default()).marks, expected);
        }
    }

    #[test]
    fn only_an_offset_far_beyond_the_range_needs_double_precision() {
        let needs = |values: [f32; 2]| {
            let column = ndarray::arr2(&values.map(|value| [value]));
            Survey::of_source(&column.view(), false, &GapMarks::default()).needs_double(None)
        };
        assert!(needs([101_322.0, 101_328.0]) && needs([-101_322.0, -101_328.0]));
        assert!(!needs([270.0, 300.0]) && !needs([5e6, 5e6]) && !needs([-1e9, 1e9]));
    }
}
