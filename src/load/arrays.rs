//! The formats that hold a plain matrix, with one row a node and no ids.

use crate::format::input::source::{Format, Source};
use crate::format::npy::Npy;
use crate::format::sparse_entries::Purpose;
use crate::format::{matrix_market, npz};
use crate::{Error, Result};

/// Opens a `.npy`, `.npz` or Matrix Market file as a dense array.
pub fn open(source: Source) -> Result<Npy> {
    let path = source.path.clone();
    let entries = match source.format() {
        Format::MatrixMarket => matrix_market::read(source, Purpose::Array)?.0,
        Format::Npz => match npz::read(source, Purpose::Array)? {
            npz::Content::Array(array) => return Ok(array),
            npz::Content::Sparse(entries, _) => entries,
        },
        Format::Rsg => {
            return Err(Error::content(
                &path,
                None,
                "this is a graph, where a table or an array is expected; check the order of the files",
            ));
        }
        _ => return Npy::open(source),
    };
    let shape = [entries.rows, entries.columns];
    Ok(Npy::of_matrix(&path, shape, &entries.into_dense().map_err(|error| error.in_file(&path))?))
}
