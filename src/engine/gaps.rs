//! Where values are missing.
//!
//! The forests and the solver depend on q, and so on where the gaps are. Columns with the same gaps
//! make one job.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use ndarray::{ArrayView2, Axis};

use crate::kernel::{Float, Span, parallel};
use crate::{Error, Result};

/// Columns with the same gaps.
pub struct Pattern {
    pub columns: Vec<usize>,
    /// One bit a node.
    pub gaps: Vec<u64>,
}

/// Keeps what was made for the last gaps, since later columns are likely to have the same.
pub struct Latest<K, V>(Mutex<Option<(K, Arc<V>)>>);

impl<K: PartialEq, V> Latest<K, V> {
    pub fn none() -> Self {
        Self(Mutex::new(None))
    }

    /// The value for this key. That of another key is freed before `make` runs.
    pub fn get(&self, key: K, make: impl FnOnce() -> Result<V>) -> Result<Arc<V>> {
        if let Some((_, value)) = parallel::lock(&self.0).as_ref().filter(|kept| kept.0 == key) {
            return Ok(value.clone());
        }
        *parallel::lock(&self.0) = None;
        let value = Arc::new(make()?);
        Ok(parallel::lock(&self.0).insert((key, value)).1.clone())
    }
}

/// Whether every value is finite, in one quick pass.
pub fn is_complete<T: Float>(signals: ArrayView2<'_, T>) -> bool {
    let is_by_columns = signals.stride_of(Axis(0)) < signals.stride_of(Axis(1));
    let signals = if is_by_columns { signals.reversed_axes() } else { signals };
    let is_finite = |value: &T| value.magnitude() < T::narrow(f64::INFINITY);
    let rows = (1usize << 16).div_ceil(signals.ncols().max(1));
    let blocks = parallel::map(signals.axis_chunks_iter(Axis(0), rows), |_, block| {
        block.fold(true, |all, value| all & is_finite(value))
    });
    !blocks.contains(&false)
}

impl Pattern {
    /// The patterns, in the order of their first columns. An infinite value is an error.
    pub fn all<T: Float>(signals: ArrayView2<'_, T>, first_column: usize) -> Result<Vec<Self>> {
        let tiles = parallel::map(Span::cover(signals.ncols()), |_, span| {
            let mut gaps = vec![vec![0u64; signals.nrows().div_ceil(64)]; span.len];
            let tile = signals.slice_axis(Axis(1), span.columns().into());
            for (node, row) in tile.rows().into_iter().enumerate() {
                let columns = first_column + span.first..;
                for ((gaps, value), column) in gaps.iter_mut().zip(row).zip(columns) {
                    if value.widen().is_infinite() {
                        return Err(Error::invalid(format!(
                            "the signal holds {value:?} in row {node}, column {column} (counted from 0); \
                             give a finite number, or NaN for a missing value"
                        )));
                    }
                    gaps[node / 64] |= u64::from(value.widen().is_nan()) << (node % 64);
                }
            }
            Ok(gaps)
        });
        let mut columns_of = HashMap::<_, Vec<_>>::new();
        let tiles = tiles.into_iter().collect::<Result<Vec<_>>>()?;
        for (column, gaps) in tiles.into_iter().flatten().enumerate() {
            columns_of.entry(gaps).or_default().push(column);
        }
        let mut patterns: Vec<_> =
            columns_of.into_iter().map(|(gaps, columns)| Self { columns, gaps }).collect();
        patterns.sort_by_key(|pattern| pattern.columns[0]);
        Ok(patterns)
    }

    /// The number of gaps in each column.
    pub fn missing(&self) -> usize {
        self.gaps.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// The number of gaps in all columns of these patterns.
    pub fn total_missing(patterns: &[Self]) -> usize {
        patterns.iter().map(|pattern| pattern.missing() * pattern.columns.len()).sum()
    }

    /// Whether each of `nodes` nodes has a value.
    pub fn known(&self, nodes: usize) -> Vec<bool> {
        (0..nodes).map(|node| self.gaps[node / 64] >> (node % 64) & 1 == 0).collect()
    }
}

/// The number of missing values. An infinite value is an error.
pub fn count_gaps<T: Float>(y: ArrayView2<'_, T>, first_column: usize) -> Result<usize> {
    Ok(if is_complete(y) { 0 } else { Pattern::total_missing(&Pattern::all(y, first_column)?) })
}
