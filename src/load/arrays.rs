//! The formats that hold a plain matrix, with one row a node and no ids.

use std::ops::Range;

use super::survey::{Grid, Survey};
use crate::format::input::signature::Format;
use crate::format::input::source::Source;
use crate::format::npy::Npy;
use crate::format::sparse_entries::{Content, Purpose};
use crate::format::table::GapMarks;
use crate::format::{matrix_market, npz};
use crate::kernel::Float;
use crate::{Error, Result};

/// What an archive of several arrays may call its values, and its labels.
pub const VALUE_KEYS: &[&str] =
    &["attr", "attr_matrix", "features", "node_features", "node_feat", "signals", "x"];
pub const LABEL_KEYS: &[&str] = &["labels", "label", "node_labels", "node_label", "y"];

/// Opens a `.npy`, `.npz` or Matrix Market file as a dense array. Of several arrays in an archive,
/// it takes one with a `usual` name.
pub fn open(source: Source, usual: &[&str]) -> Result<Npy> {
    let path = source.path.clone();
    match open_as_stored(source, Purpose::Array, usual)? {
        Content::Array(array) => Ok(array),
        Content::Sparse(entries, _) => {
            let shape = [entries.rows, entries.columns];
            let values = entries.into_dense().map_err(|error| error.in_file(&path))?;
            Ok(Npy::of_matrix(&path, shape, &values))
        }
    }
}

/// Opens a `.npy`, `.npz` or Matrix Market file, and leaves a sparse matrix sparse.
pub fn open_as_stored(source: Source, purpose: Purpose, usual: &[&str]) -> Result<Content> {
    let path = source.path.clone();
    let content = match source.format {
        Format::MatrixMarket => matrix_market::read(source, purpose),
        Format::Npz => npz::read(source, purpose, usual),
        Format::Rsg => Err(Error::invalid(
            "this is a graph, where a table or an array is expected; check the order of the files",
        )),
        _ => Npy::open(source).map(Content::Array),
    };
    content.map_err(|error| error.in_file(&path))
}

/// Looks at all values of an array, and leaves none of its pages resident.
pub fn survey(array: &Npy, has_one_unit: bool, given: &GapMarks) -> Result<Survey> {
    fn survey_as<T: Float>(array: &Npy, grid: Grid, given: &GapMarks) -> Survey {
        let native = array.view::<T>().and_then(|view| view.to_slice_memory_order());
        let visit = |range: Range<usize>, take: &mut dyn FnMut(&[T])| {
            if let Some(values) = native {
                take(&values[range.clone()]);
            } else {
                let mut values = vec![T::ZERO; range.len()];
                array.copy_elements(range.start, &mut values);
                take(&values);
            }
            array.release(range);
        };
        Survey::of(grid, &visit, given)
    }
    let (rows, columns) = array.matrix_shape()?;
    let grid =
        Grid { rows, columns, is_by_columns: rows > 1 && array.index(1, 0) == 1, has_one_unit };
    let survey = if is_single_precision(array) { survey_as::<f32> } else { survey_as::<f64> };
    Ok(survey(array, grid, given))
}

/// Whether an array holds `f32` values, or shorter ones.
pub fn is_single_precision(array: &Npy) -> bool {
    array.element.kind == b'f' && array.element.size <= 4
}
