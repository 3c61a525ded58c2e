//! Graphs from and to `sprs` matrices.

use bytemuck::Pod;
use sprs::{CsMat, CsMatViewI, SpIndex};

use super::{Graph, MAX_NODES, NodeIds, Section, check_node_count, validate};
use crate::kernel::{Buffer, parallel};
use crate::{Error, Result};

/// A huge page of indices, so that each is touched first by one worker.
const COPIED_VALUES: usize = 1 << 19;

impl Graph {
    /// Builds a graph from a square adjacency matrix, in CSR or CSC form.
    ///
    /// The matrix may hold one triangle or both. Where (i, j) and (j, i) differ, the larger
    /// stands. The diagonal holds the self-loops.
    ///
    /// ```
    /// use rsforest::{Graph, sprs::TriMat};
    ///
    /// let mut entries = TriMat::new((3, 3));
    /// entries.add_triplet(0, 2, 2.5);
    /// let graph = Graph::from_adjacency(entries.to_csr::<usize>().view())?;
    /// assert_eq!(graph.laplacian().get(2, 0), Some(&-2.5));
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn from_adjacency<N: Copy + Into<f64>, I: SpIndex, P: SpIndex>(
        matrix: CsMatViewI<'_, N, I, P>,
    ) -> Result<Self> {
        let (rows, columns) = matrix.shape();
        if rows != columns {
            return Err(Error::invalid(format!(
                "an adjacency matrix must be square, and this one is {rows} × {columns}"
            )));
        }
        check_node_count(rows)?;
        let edges =
            matrix.iter().map(|(&w, (i, j))| (i.index() as u32, j.index() as u32, w.into()));
        Self::from_weighted_edges(rows, edges)
    }

    /// Copies and checks the arrays of a CSR matrix, which is much faster than building a graph from
    /// its entries. `None` unless the rows are sorted and symmetric, with positive weights and an
    /// empty diagonal. Without weights, each is 1.
    ///
    /// ```
    /// use rsforest::Graph;
    ///
    /// assert_eq!(Graph::from_sorted_rows(&[0, 1, 2], &[1, 0], Some(&[2.5, 2.5])).unwrap().degree(0), 2.5);
    /// assert!(Graph::from_sorted_rows(&[0, 1, 2], &[1, 0], Some(&[2.5, 1.0])).is_none());
    /// ```
    pub fn from_sorted_rows<N: Copy + Into<f64> + Sync>(
        offsets: &[u64],
        neighbours: &[u32],
        weights: Option<&[N]>,
    ) -> Option<Self> {
        let nodes = offsets.len().checked_sub(1).filter(|&nodes| nodes <= MAX_NODES)?;
        if weights.is_some_and(|weights| weights.len() != neighbours.len()) {
            return None;
        }
        let has_other = |_, weights: &[N]| {
            weights.iter().fold(false, |any, &weight| any | (weight.into() != 1.0))
        };
        let weights = weights.filter(|weights| {
            has_other(0, &weights[..weights.len().min(64)])
                || parallel::map(weights.chunks(COPIED_VALUES), has_other).contains(&true)
        });
        let (offsets, targets, weights) =
            (copy::<_, u64>(offsets), copy::<_, u32>(neighbours), weights.map(copy::<N, f64>));
        validate::rows(&offsets, &targets, weights.as_deref(), None, false).ok()?;
        Self::assemble(offsets, targets, weights, NodeIds::consecutive(0, nodes)).ok()
    }

    /// The adjacency matrix W, in CSR form, without the self-loops.
    pub fn adjacency(&self) -> CsMat<f64> {
        let nodes = self.node_count();
        let offsets = self.offsets.iter().map(|&offset| offset as usize).collect();
        let columns = self.targets.iter().map(|&to| to as usize).collect();
        let mut weights = self.weights().to_vec();
        weights.resize(self.targets.len(), 1.0);
        CsMat::new((nodes, nodes), offsets, columns, weights)
    }

    /// The Laplacian L = D − W, in CSR form.
    pub fn laplacian(&self) -> CsMat<f64> {
        let mut degrees = CsMat::eye(self.node_count());
        degrees.data_mut().iter_mut().zip(0..).for_each(|(slot, node)| *slot = self.degree(node));
        &degrees - &self.adjacency()
    }
}

fn copy<N: Copy + Into<T> + Sync, T: Pod + Send + Sync>(values: &[N]) -> Section<T> {
    let mut copy = Buffer::zeroed(values.len());
    let pieces = copy.chunks_mut(COPIED_VALUES).zip(values.chunks(COPIED_VALUES));
    parallel::map(pieces, |_, (to, from)| {
        to.iter_mut().zip(from).for_each(|(to, &from)| *to = from.into());
    });
    copy.into()
}
