//! Tables in memory: the columns of a DataFrame, or anything with Arrow's C stream interface.

use arrow_array::RecordBatchReader;
use arrow_array::ffi_stream::RecordBatchStreamReader;
use arrow_select::concat::concat_batches;
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use rsforest::internal::{Column, Field, columns_of};

/// A column of a DataFrame: integers with their nulls, floats, or codes into text with −1 for a null.
#[derive(FromPyObject)]
enum FrameColumn<'py> {
    Integers(PyReadonlyArray1<'py, i64>, PyReadonlyArray1<'py, bool>),
    Text(PyReadonlyArray1<'py, i64>, Vec<String>),
    Reals(PyReadonlyArray1<'py, f64>),
}

impl From<FrameColumn<'_>> for Column {
    fn from(column: FrameColumn<'_>) -> Self {
        match column {
            FrameColumn::Integers(values, nulls) => {
                Self::Integers(values.as_array().to_vec(), nulls.as_array().to_vec())
            }
            FrameColumn::Text(codes, names) => {
                Self::text(codes.as_array().iter().map(|&code| names.get(code as usize)))
            }
            FrameColumn::Reals(values) => Self::Reals(values.as_array().to_vec()),
        }
    }
}

#[pyclass(module = "rsforest._native")]
#[derive(Default)]
pub struct Table(pub Vec<(String, Column)>);

#[pymethods]
impl Table {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    /// From what `__arrow_c_stream__` returns.
    #[staticmethod]
    fn from_stream(capsule: &Bound<'_, PyCapsule>) -> PyResult<Self> {
        let stream = capsule.pointer_checked(Some(c"arrow_array_stream"))?.cast().as_ptr();
        // SAFETY: a capsule of this name holds an `ArrowArrayStream`. The reader moves it out and
        // leaves a released one, which the capsule's destructor expects.
        let table = unsafe { RecordBatchStreamReader::from_raw(stream) }.and_then(|reader| {
            let schema = reader.schema();
            concat_batches(&schema, &reader.collect::<Result<Vec<_>, _>>()?)
        });
        table.map(|table| Self(columns_of(&table))).map_err(|error| {
            PyTypeError::new_err(format!("cannot read this Arrow stream ({error}); give a table"))
        })
    }

    fn append(&mut self, name: String, column: FrameColumn<'_>) {
        self.0.push((name, column.into()));
    }

    /// The name of each column, and NumPy's letter for its kind.
    fn kinds(&self) -> Vec<(&str, char)> {
        let kind = |column: &Column| match column {
            Column::Integers(_, nulls) if !nulls.contains(&true) => 'i',
            Column::Integers(..) | Column::Reals(_) => 'f',
            Column::Text(_) => 'U',
            Column::Vectors(..) | Column::Other => 'O',
        };
        self.0.iter().map(|(name, column)| (name.as_str(), kind(column))).collect()
    }

    fn __len__(&self) -> usize {
        self.0.iter().find_map(|(_, column)| column.rows()).unwrap_or(0)
    }

    /// An array of numbers with NaN for a null, or a list of text with None.
    fn values(&self, py: Python<'_>, place: usize) -> PyResult<Py<PyAny>> {
        let (name, column) = &self.0[place];
        let fields = (0..self.__len__()).map(|row| column.get(row, 0));
        match column {
            Column::Integers(values, nulls) if !nulls.contains(&true) => {
                values.clone().into_pyarray(py).into_py_any(py)
            }
            Column::Integers(..) | Column::Reals(_) => {
                Vec::from_iter(fields.map(|field| field.real().unwrap_or(f64::NAN)))
                    .into_pyarray(py)
                    .into_py_any(py)
            }
            Column::Text(_) => {
                let text = |field| match field {
                    Field::Text(text) if !text.is_empty() => Some(text),
                    _ => None,
                };
                Vec::from_iter(fields.map(text)).into_py_any(py)
            }
            Column::Vectors(..) | Column::Other => Err(PyTypeError::new_err(format!(
                "column '{name}' holds neither numbers nor text; leave it out, or spread it over columns"
            ))),
        }
    }
}
