//! The formats that hold a plain matrix, with one row a node and no ids.

use crate::format::input::signature::Format;
use crate::format::input::source::Source;
use crate::format::npy::Npy;
use crate::format::npz::Content;
use crate::format::sparse_entries::Purpose;
use crate::format::{matrix_market, npz};
use crate::{Error, Result};

/// What an archive of several arrays may call its values, and its labels.
pub const VALUE_KEYS: &[&str] =
    &["attr", "attr_matrix", "features", "node_features", "node_feat", "signals", "x"];
pub const LABEL_KEYS: &[&str] = &["labels", "label", "node_labels", "node_label", "y"];

/// Opens a `.npy`, `.npz` or Matrix Market file as a dense array. Of several arrays in an archive,
/// it takes one with a `usual` name.
pub fn open(source: Source, usual: &[&str]) -> Result<Npy> {
    let path = source.path.clone();
    match open_as_stored(source, usual)? {
        Content::Array(array) => Ok(array),
        Content::Sparse(entries, _) => {
            let shape = [entries.rows, entries.columns];
            Ok(Npy::of_matrix(
                &path,
                shape,
                &entries.into_dense().map_err(|error| error.in_file(&path))?,
            ))
        }
    }
}

/// The same, but a sparse matrix stays so.
pub fn open_as_stored(source: Source, usual: &[&str]) -> Result<Content> {
    let path = source.path.clone();
    match source.format {
        Format::MatrixMarket => matrix_market::read(source, Purpose::Array)
            .map(|(entries, kind)| Content::Sparse(entries, kind)),
        Format::Npz => npz::read(source, Purpose::Array, usual),
        Format::Rsg => Err(Error::content(
            &path,
            None,
            "this is a graph, where a table or an array is expected; check the order of the files",
        )),
        _ => Npy::open(source).map(Content::Array),
    }
}
