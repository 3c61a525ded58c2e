//! Brings features of any units and offsets to a common scale.
//!
//! A column is standardised. One of mostly zeros, such as a word's counts, keeps its zeros, and its other values
//! get a root mean square of 1. A missing value becomes zero. Each row is then brought to a length of about 1.

use std::ops::Range;

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView1, ArrayView2, ArrayViewMut2, Axis, s};

use crate::engine::pipeline::for_each_panel;
use crate::engine::source::ColumnSource;
use crate::kernel::{Buffer, Float, parallel};
use crate::{Error, Result};

/// The columns that are read at once from a source that has no rows.
pub const PANEL_COLUMNS: usize = 16;
const ADDED_ENTRIES: f32 = 16.0;
const VALUES_PER_TASK: usize = 1 << 18;
/// The tallies of so many blocks are held at once.
const BLOCKS_AT_ONCE: usize = 64;

/// What some values of a column show. They are summed from the first of them, so that an offset costs no digits.
#[derive(Clone, Copy, Default)]
struct Tally {
    known: f64,
    filled: f64,
    mean: f64,
    /// The sum of the squared distances from the mean.
    squares: f64,
}

impl Tally {
    fn of(values: impl Iterator<Item = f64> + Clone) -> Self {
        let values = values.filter(|value| !value.is_nan());
        let Some(first) = values.clone().next() else { return Self::default() };
        let [mut known, mut filled, mut sum, mut squares] = [0.0; 4];
        values.for_each(|value| {
            known += 1.0;
            filled += f64::from(value != 0.0);
            sum += value - first;
            squares += (value - first).powi(2);
        });
        Self { known, filled, mean: first + sum / known, squares: squares - sum * sum / known }
    }

    fn joined(self, other: Self) -> Self {
        let (known, gap) = (self.known + other.known, other.mean - self.mean);
        let share = other.known / known.max(1.0);
        let squares = self.squares + other.squares + gap * gap * self.known * share;
        Self { known, filled: self.filled + other.filled, mean: self.mean + gap * share, squares }
    }

    fn is_sparse(self) -> bool {
        2.0 * self.filled <= self.known
    }

    /// The centre of the column, and its factor.
    fn scale(self) -> [f64; 2] {
        let (centre, variance) = match self.is_sparse() {
            true => (0.0, (self.squares + self.known * self.mean * self.mean) / self.filled),
            false => (self.mean, self.squares / self.known),
        };
        // The mean of a constant is rounded.
        let deviation = variance.sqrt();
        if deviation > 1e-12 * centre.abs() { [centre, deviation.recip()] } else { [0.0; 2] }
    }
}

/// Scaled features, which are read from their source whenever they are needed.
pub struct ScaledFeatures<'a, T> {
    source: &'a dyn ColumnSource<T>,
    /// The centre of each column, and its factor.
    columns: Vec<[f64; 2]>,
    /// It is empty until the rows have been measured.
    row_factors: Vec<f32>,
    /// The values that are not zero once they are scaled, at most.
    pub filled: usize,
}

impl<'a, T: Float> ScaledFeatures<'a, T> {
    /// Scales the columns, but not yet the rows.
    pub fn of(source: &'a dyn ColumnSource<T>) -> Result<Self> {
        let (nodes, width) = source.shape();
        let of_entries = |column: usize| {
            let entries = source.entries(column)?;
            let zeros = Tally { known: (nodes - entries.len()) as f64, ..Tally::default() };
            Some(zeros.joined(Tally::of(entries.iter().map(|entry| entry.1))))
        };
        let of_sparse: Option<Vec<_>> = (0..width).map(of_entries).collect();
        let tallies = of_sparse.map_or_else(|| tallies(source), Ok)?;
        let is_too_large = |tally: &Tally| !(tally.squares + tally.mean.powi(2)).is_finite();
        if let Some(column) = tallies.iter().position(is_too_large) {
            return Err(Error::invalid(format!(
                "feature {column} (counted from 0) is infinite or too large; mend or rescale it"
            )));
        }
        let columns = Vec::from_iter(tallies.iter().map(|tally| tally.scale()));
        if columns.iter().all(|column| column[1] == 0.0) {
            return Err(Error::invalid(
                "no feature differs between the nodes; check their columns, or classify without them",
            ));
        }
        let filled_in = |tally: &Tally| if tally.is_sparse() { tally.filled } else { tally.known };
        let filled = tallies.iter().map(filled_in).sum::<f64>() as usize;
        Ok(Self { source, columns, row_factors: Vec::new(), filled })
    }

    /// Scales the rows too.
    pub fn with_unit_rows(self) -> Result<Self> {
        let mut squares = Array2::zeros((self.shape().0, 1));
        for_each_block(&self, &mut squares, &|_, block, mut squares| {
            squares.iter_mut().zip(block.rows()).for_each(|(square, row)| *square += row.dot(&row));
        })?;
        let row_factors = row_factors(squares.into_iter().collect(), self.columns.len());
        Ok(Self { row_factors, ..self })
    }

    /// The node and the value of each entry of each column that is not zero.
    pub fn entries_by_column(&self) -> Result<Vec<Vec<(u32, f32)>>> {
        let of_entries = |(column, &[centre, factor]): (usize, &[f64; 2])| {
            let mut entries = self.source.entries(column)?;
            if centre != 0.0 {
                let mut whole = Vec::from_iter((0..self.shape().0 as u32).map(|node| (node, 0.0)));
                entries.iter().for_each(|&entry| whole[entry.0 as usize] = entry);
                entries = whole;
            }
            let scaled =
                entries.into_iter().map(|(node, value)| (node, ((value - centre) * factor) as f32));
            Some(Vec::from_iter(scaled.filter(|entry| entry.1.abs() > 0.0)))
        };
        if let Some(columns) = self.columns.iter().enumerate().map(of_entries).collect() {
            return Ok(columns);
        }
        let mut columns = vec![Vec::new(); self.columns.len()];
        for_each_panel(self, PANEL_COLUMNS, &mut |range, panel| {
            for ((node, column), &value) in panel.indexed_iter().filter(|entry| *entry.1 != 0.0) {
                columns[range.start + column].push((node as u32, value));
            }
            Ok(())
        })?;
        Ok(columns)
    }

    /// The scaled features times a matrix.
    pub fn times(&self, right: ArrayView2<'_, f32>) -> Result<Array2<f32>> {
        let mut product = Buffer::zeroed_array(self.shape().0, right.ncols());
        for_each_block(self, &mut product, &|columns, block, mut sums| {
            general_mat_mul(1.0, &block, &right.slice(s![columns, ..]), 1.0, &mut sums);
        })?;
        Ok(product)
    }

    /// Scales some columns of the rows from `first` on.
    fn scale(&self, columns: Range<usize>, first: usize, given: &[T], block: &mut [f32]) {
        let rows = block.chunks_exact_mut(columns.len()).zip(given.chunks_exact(columns.len()));
        for ((row, given), node) in rows.zip(first..) {
            let row_factor = self.row_factors.get(node).copied().unwrap_or(1.0);
            for ((to, from), [centre, factor]) in
                row.iter_mut().zip(given).zip(&self.columns[columns.clone()])
            {
                let scaled = ((from.widen() - centre) * factor) as f32 * row_factor;
                *to = if scaled.is_nan() { 0.0 } else { scaled };
            }
        }
    }
}

impl<T: Float> ColumnSource<f32> for ScaledFeatures<'_, T> {
    fn shape(&self) -> (usize, usize) {
        self.source.shape()
    }

    fn read(&self, columns: Range<usize>, mut panel: ArrayViewMut2<'_, f32>) -> Result<()> {
        let mut given = Array2::default(panel.dim());
        self.source.read(columns.clone(), given.view_mut())?;
        let (given, panel) =
            given.as_slice().zip(panel.as_slice_mut()).expect("a panel is row-major");
        self.scale(columns, 0, given, panel);
        Ok(())
    }

    fn has_rows(&self) -> bool {
        self.source.has_rows()
    }

    fn read_rows(&self, columns: Range<usize>, first: usize, block: &mut [f32]) -> Result<()> {
        let mut given = vec![T::ZERO; block.len()];
        self.source.read_rows(columns.clone(), first, &mut given)?;
        self.scale(columns, first, &given, block);
        Ok(())
    }
}

/// One over the length of each row, from its square. Some typical entries are added to that, so that
/// with only a few columns the lengths still tell.
pub fn row_factors(mut squares: Vec<f32>, columns: usize) -> Vec<f32> {
    let typical = squares.iter().map(|&square| f64::from(square)).sum::<f64>()
        / (squares.len() * columns) as f64;
    let added = ADDED_ENTRIES * typical as f32;
    squares.iter_mut().for_each(|square| *square = (*square + added).sqrt().recip());
    squares
}

/// Sees a stretch of columns, with a source of those alone that has rows.
type VisitStretch<'a, T> = dyn FnMut(Range<usize>, &dyn ColumnSource<T>) -> Result<()> + 'a;

fn for_each_stretch<T: Float>(
    source: &dyn ColumnSource<T>,
    visit: &mut VisitStretch<'_, T>,
) -> Result<()> {
    match source.has_rows() {
        true => visit(0..source.shape().1, source),
        false => for_each_panel(source, PANEL_COLUMNS, &mut |columns, panel| {
            visit(columns, &panel.view())
        }),
    }
}

/// The whole rows from `first` on.
fn read_block<T: Float>(
    source: &dyn ColumnSource<T>,
    first: usize,
    rows: usize,
) -> Result<Array2<T>> {
    let (nodes, width) = source.shape();
    let mut block = Array2::default((rows.min(nodes - first), width));
    source.read_rows(0..width, first, block.as_slice_mut().expect("it is row-major"))?;
    Ok(block)
}

/// Sees some columns of some rows, and adds to the same rows of a result.
type AddBlock<'a> = dyn Fn(Range<usize>, Array2<f32>, ArrayViewMut2<'_, f32>) + Sync + 'a;

fn for_each_block(
    source: &dyn ColumnSource<f32>,
    result: &mut Array2<f32>,
    add: &AddBlock<'_>,
) -> Result<()> {
    for_each_stretch(source, &mut |columns, stretch| {
        let rows = VALUES_PER_TASK.div_ceil(columns.len());
        let added = parallel::map(result.axis_chunks_iter_mut(Axis(0), rows), |task, result| {
            read_block(stretch, task * rows, rows).map(|block| add(columns.clone(), block, result))
        });
        added.into_iter().collect()
    })
}

fn tallies<T: Float>(source: &dyn ColumnSource<T>) -> Result<Vec<Tally>> {
    let mut tallies = vec![Tally::default(); source.shape().1];
    let of_column = |column: ArrayView1<'_, T>| Tally::of(column.iter().map(|value| value.widen()));
    for_each_stretch(source, &mut |columns, stretch| {
        let rows = VALUES_PER_TASK.div_ceil(columns.len());
        for firsts in Vec::from_iter((0..source.shape().0).step_by(rows)).chunks(BLOCKS_AT_ONCE) {
            let blocks = parallel::map(firsts.iter(), |_, &first| {
                read_block(stretch, first, rows).map(|block| block.map_axis(Axis(0), of_column))
            });
            for block in blocks {
                let pairs = tallies[columns.clone()].iter_mut().zip(block?);
                pairs.for_each(|(all, more)| *all = all.joined(more));
            }
        }
        Ok(())
    })?;
    Ok(tallies)
}
