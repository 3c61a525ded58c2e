//! Scaled features that are mostly zeros. Their time and memory follow the entries that are not.

use ndarray::{Array2, ArrayView2};

use super::scaling::row_factors;
use crate::engine::assemble::matrix;
use crate::graph::random::Random;
use crate::kernel::Lanes;

/// The random combinations of the columns that stand for a row, where only its length is needed.
pub const SKETCH_COLUMNS: usize = 64;

/// The position and the value of each entry of each row, or of each column.
type Lines = Vec<Vec<(u32, f32)>>;

pub struct SparseFeatures {
    rows: Lines,
    columns: Lines,
}

impl SparseFeatures {
    /// Scales the rows of scaled columns.
    pub fn new(mut columns: Lines, nodes: usize) -> Self {
        let (mut squares, mut rows) = (vec![0.0; nodes], vec![Vec::new(); nodes]);
        columns.iter().flatten().for_each(|&(node, value)| squares[node as usize] += value * value);
        let factors = row_factors(squares, columns.len());
        for (column, entries) in (0..).zip(&mut columns) {
            for (node, value) in entries {
                *value *= factors[*node as usize];
                rows[*node as usize].push((column, *value));
            }
        }
        Self { rows, columns }
    }

    pub fn times(&self, right: ArrayView2<'_, f32>) -> Array2<f32> {
        product(&self.rows, right)
    }

    pub fn transpose_times(&self, right: ArrayView2<'_, f32>) -> Array2<f32> {
        product(&self.columns, right)
    }

    /// Dense rows with about the same lengths and distances.
    pub fn sketch(&self) -> Array2<f32> {
        let (mut random, size) = (Random::new(0), (SKETCH_COLUMNS as f32).sqrt().recip());
        let signed = || if random.word() % 2 == 0 { size } else { -size };
        self.times(
            Array2::from_shape_simple_fn((self.columns.len(), SKETCH_COLUMNS), signed).view(),
        )
    }
}

fn product(lines: &Lines, right: ArrayView2<'_, f32>) -> Array2<f32> {
    // Four sums at a time stay in a register. The last four of a row may reach into the next.
    let (width, padded) =
        (right.ncols(), [right.to_slice().expect("it is row-major"), &[0.0; 3]].concat());
    matrix(lines.len(), width, &|line, row| {
        for (first, sums) in (0..).step_by(4).zip(row.chunks_mut(4)) {
            let add = |sum: [f32; 4], &(position, value): &(u32, f32)| {
                let terms = padded[position as usize * width + first..].first_chunk();
                sum.plus(terms.expect("it is padded").scaled(value))
            };
            sums.copy_from_slice(&lines[line].iter().fold([0.0; 4], add)[..sums.len()]);
        }
    })
}
