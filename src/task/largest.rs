//! Keeps the largest values of each column, while the panels of a result go by.

use ndarray::{ArrayView2, Axis};

use crate::kernel::Float;

/// The entries that are looked for at once, unless one column has more.
const SEARCHED_ENTRIES: usize = 1 << 16;

/// The K largest values of each column, without those that are zero. Of equal values, the earlier
/// nodes stand.
///
/// ```
/// use rsforest::{Largest, Propagation, Smoother, generate, sprs::CsMat};
///
/// let (graph, seeds) = (generate::grid(10, 10)?, CsMat::<f32>::eye_csc(100));
/// let mut largest = Largest::new(5);
/// Smoother::propagating(Propagation::new(0.5)).stream(&graph, &seeds.view(), &mut |_, panel| {
///     largest.add(panel.values.view());
///     Ok(())
/// })?;
/// assert_eq!(largest.columns()[42][0].0, 42);
/// # Ok::<(), rsforest::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Largest<T> {
    count: usize,
    columns: Vec<Vec<(u32, T)>>,
}

impl<T: Float> Largest<T> {
    /// No columns yet.
    pub fn new(count: usize) -> Self {
        Self { count, columns: Vec::new() }
    }

    /// Appends the columns of a panel, which has one row a node.
    pub fn add(&mut self, panel: ArrayView2<'_, T>) {
        // A column holds twice its entries while it is searched, so many take turns.
        let at_once = (SEARCHED_ENTRIES / self.count.max(1)).max(1);
        panel.axis_chunks_iter(Axis(1), at_once).for_each(|columns| self.add_columns(columns));
    }

    /// The most memory that so many columns take, here and on their way to a file or a matrix.
    #[doc(hidden)]
    pub fn bytes(&self, nodes: usize, columns: usize) -> u64 {
        let count = self.count.min(nodes) as u64;
        let searched = 4 * count.max(SEARCHED_ENTRIES as u64).min(count * columns as u64);
        (2 * count * columns as u64 + searched) * size_of::<(u32, T)>() as u64 + 4 * nodes as u64
    }

    fn add_columns(&mut self, panel: ArrayView2<'_, T>) {
        let count = self.count.min(panel.nrows());
        let rank =
            |a: &(u32, T), b: &(u32, T)| b.1.widen().total_cmp(&a.1.widen()).then(a.0.cmp(&b.0));
        let prune = |entries: &mut Vec<(u32, T)>| {
            let bar = entries.select_nth_unstable_by(count, rank).1.1;
            entries.truncate(count);
            bar
        };
        let mut columns = vec![Vec::new(); panel.ncols()];
        // A value at or below its column's bar can no longer be among the largest.
        let mut bars = vec![T::narrow(f64::NEG_INFINITY); panel.ncols()];
        for (node, row) in (0..).zip(panel.rows()) {
            for ((&value, bar), entries) in row.iter().zip(&mut bars).zip(&mut columns) {
                if value > *bar {
                    entries.push((node, value));
                    if entries.len() > 2 * count {
                        *bar = prune(entries);
                    }
                }
            }
        }
        for entries in &mut columns {
            entries.sort_unstable_by(rank);
            entries.truncate(count);
            entries.retain(|entry| entry.1 != T::ZERO);
            entries.shrink_to_fit();
        }
        self.columns.append(&mut columns);
    }

    /// The `(node, value)` pairs of each column, the largest first.
    pub fn columns(&self) -> &[Vec<(u32, T)>] {
        &self.columns
    }
}
