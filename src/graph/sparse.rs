//! Graphs from and to `sprs` matrices.

use sprs::{CsMat, CsMatViewI, SpIndex};

use super::{Graph, check_node_count};
use crate::{Error, Result};

impl Graph {
    /// Builds a graph from a square adjacency matrix, in CSR or CSC form.
    ///
    /// The matrix may hold one triangle or both. Where (i, j) and (j, i) differ, the larger
    /// stands. The diagonal is ignored.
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

    /// The symmetric adjacency matrix W, in CSR form.
    pub fn adjacency(&self) -> CsMat<f64> {
        self.matrix(|node, row| row.extend(self.edges_of(node)))
    }

    /// The Laplacian L = D − W, in CSR form.
    pub fn laplacian(&self) -> CsMat<f64> {
        self.matrix(|node, row| {
            row.extend(self.edges_of(node).map(|(to, weight)| (to, -weight)));
            let diagonal = row.partition_point(|entry| (entry.0 as usize) < node);
            row.insert(diagonal, (node as u32, self.degree(node)));
        })
    }

    fn matrix(&self, fill_row: impl Fn(usize, &mut Vec<(u32, f64)>)) -> CsMat<f64> {
        let nodes = self.node_count();
        let (mut offsets, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
        let mut row = Vec::new();
        for node in 0..nodes {
            fill_row(node, &mut row);
            for (column, value) in row.drain(..) {
                columns.push(column as usize);
                values.push(value);
            }
            offsets.push(columns.len());
        }
        CsMat::new((nodes, nodes), offsets, columns, values)
    }
}
