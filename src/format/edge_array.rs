//! A graph as an array: integer edges in m × 2, or in 2 × m as PyTorch Geometric keeps them, or a
//! dense adjacency matrix.

use super::graph_options::GraphFormat;
use super::npy::Npy;
use super::sparse_entries::Purpose;
use crate::Result;
use crate::graph::ids::NodeIds;
use crate::graph::import::edge_store::EdgeStore;
use crate::graph::import::numbering::FIRST_INTERNED;
use crate::terms::{FORMAT_EDGE_INDEX, FORMAT_EDGES};

const EDGES_BETWEEN_RELEASES: usize = 1 << 18;

/// Reads every edge into `store`, and returns how the array was read.
pub fn read(
    array: &Npy,
    format: Option<GraphFormat>,
    purpose: Purpose,
    store: &mut EdgeStore,
) -> Result<Vec<String>> {
    let (rows, columns) = array.matrix_shape()?;
    let by_rows = match (rows, columns, format) {
        _ if rows == columns
            && (rows != 2 || !array.is_integer() || format == Some(GraphFormat::Matrix)) =>
        {
            return read_matrix(array, purpose, store);
        }
        _ if !array.is_integer() || (rows != 2 && columns != 2) => {
            return Err(array.error(format!(
                "this is a {}, and edges are integers in m × 2 or 2 × m; give those, or a square adjacency matrix, or a table for weights",
                array.describe()
            )));
        }
        (2, 2, None) if array.integer(1) != array.integer(2) => {
            return Err(array.error(format!("a 2 × 2 array may hold an edge a row or an edge a column; pass {FORMAT_EDGES} or {FORMAT_EDGE_INDEX}")));
        }
        (2, 2, format) => format != Some(GraphFormat::EdgeIndex),
        _ => columns == 2,
    };
    for edge in 0..if by_rows { rows } else { columns } {
        if edge % EDGES_BETWEEN_RELEASES == 0 {
            array.release(0..array.len());
        }
        let ends = [0, 1].map(|end| {
            array.integer(if by_rows { array.index(edge, end) } else { array.index(end, edge) })
        });
        match ends {
            [from, to] if from < 0 || to < 0 => {
                return Err(array.error(format!(
                    "edge {edge} is ({from}, {to}); number the nodes from 0, and drop any padding"
                )));
            }
            [from, to] if from.max(to) < FIRST_INTERNED.into() => {
                store.push(from as u32, to as u32, 1.0)?
            }
            [from, to] => store.push_ids(&from.to_string(), &to.to_string(), 1.0)?,
        }
    }
    Ok(vec![array.describe(), format!("one edge a {}", if by_rows { "row" } else { "column" })])
}

fn read_matrix(array: &Npy, purpose: Purpose, store: &mut EdgeStore) -> Result<Vec<String>> {
    let nodes = array.shape[0];
    for (row, column) in (0..nodes).flat_map(|row| (0..nodes).map(move |column| (row, column))) {
        if (row * nodes + column).is_multiple_of(EDGES_BETWEEN_RELEASES) {
            array.release(0..array.len());
        }
        let weight = array.real(array.index(row, column));
        if weight != 0.0 {
            let (from, to) = (row as u32, column as u32);
            store.push(from, to, purpose.checked(from, to, weight)?)?;
        }
    }
    store.declared = Some(NodeIds::consecutive(0, nodes).into());
    Ok(vec![array.describe(), "an adjacency matrix, ids from 0".into()])
}
