//! Tables in memory: the columns of a DataFrame, or anything with Arrow's C stream interface.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::RecordBatchReader;
use arrow_array::ffi_stream::RecordBatchStreamReader;
use arrow_select::concat::concat_batches;
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use super::interrupt::exception;
use crate::Error;
use crate::format::arrow::column_in_memory;
use crate::format::typed::column::{Column, Field};
use crate::format::typed::in_memory::MemoryTable;
use crate::io::Source;

/// The name of the column that `with_weights` adds.
const GIVEN_WEIGHTS: &str = "given weights";

/// Some rows of a column of a DataFrame.
#[derive(FromPyObject)]
enum FrameColumn<'py> {
    Reals(PyReadonlyArray1<'py, f64>),
    /// With their nulls.
    Integers(PyReadonlyArray1<'py, i64>, PyReadonlyArray1<'py, bool>),
    /// Codes into the names, with −1 for a null.
    Text(PyReadonlyArray1<'py, i64>, Vec<String>),
    Vectors(PyReadonlyArray2<'py, f64>),
}

impl From<FrameColumn<'_>> for Column {
    fn from(column: FrameColumn<'_>) -> Self {
        match column {
            FrameColumn::Reals(values) => Self::Reals(values.as_array().to_vec()),
            FrameColumn::Integers(values, nulls) => {
                let nulls = Some(nulls.as_array().to_vec()).filter(|nulls| nulls.contains(&true));
                Self::Integers(values.as_array().to_vec(), nulls.unwrap_or_default())
            }
            FrameColumn::Text(codes, names) => {
                Self::text(codes.as_array().iter().map(|&code| names.get(code as usize)))
            }
            FrameColumn::Vectors(values) => {
                let (rows, length) = values.as_array().dim();
                let spans = (0..rows).map(|row| row * length..(row + 1) * length).collect();
                Self::Vectors(values.as_array().iter().copied().collect(), spans)
            }
        }
    }
}

#[pyclass(frozen, module = "rsforest._native")]
pub struct Table(MemoryTable);

impl Table {
    /// The table as the readers take it. `what` stands for it in messages.
    pub fn source(&self, what: &str) -> Source {
        Source::from_table(what, self.0.clone())
    }
}

#[pymethods]
impl Table {
    /// `fetch` is a function of a first row, an end and some positions, which gives those columns.
    #[staticmethod]
    fn of_frame(names: Vec<String>, rows: usize, has_index: bool, fetch: Py<PyAny>) -> Self {
        let fetch = move |rows: Range<usize>, places: &[usize]| {
            let columns = Python::attach(|py| {
                let found = fetch.bind(py).call1((rows.start, rows.end, places))?;
                Ok(found.extract::<Vec<FrameColumn<'_>>>()?.into_iter().map(Column::from).collect())
            });
            columns.map_err(|error: PyErr| {
                Error::Invalid(format!("cannot read a column ({error}); leave it out"))
            })
        };
        Self(MemoryTable { names, rows, has_index, pandas: None, fetch: Arc::new(fetch) })
    }

    /// From what `__arrow_c_stream__` returns.
    #[staticmethod]
    fn of_stream(capsule: &Bound<'_, PyCapsule>) -> PyResult<Self> {
        let stream = capsule.pointer_checked(Some(c"arrow_array_stream"))?.cast().as_ptr();
        // SAFETY: a capsule of this name holds an `ArrowArrayStream`. The reader moves it out and
        // leaves a released one, which the capsule's destructor expects.
        let batch = unsafe { RecordBatchStreamReader::from_raw(stream) }.and_then(|reader| {
            let schema = reader.schema();
            concat_batches(&schema, &reader.collect::<Result<Vec<_>, _>>()?)
        });
        let batch = batch.map_err(|error| {
            PyTypeError::new_err(format!("cannot read this Arrow stream ({error}); give a table"))
        })?;
        let names = batch.schema_ref().fields().iter().map(|field| field.name().clone()).collect();
        let pandas = batch.schema_ref().metadata().get("pandas").cloned();
        let rows = batch.num_rows();
        let fetch = move |rows: Range<usize>, places: &[usize]| {
            let part = batch.slice(rows.start, rows.len());
            let column =
                |&at: &usize| column_in_memory(part.column(at), part.schema_ref().field(at));
            Ok(places.iter().map(column).collect())
        };
        Ok(Self(MemoryTable { names, rows, has_index: false, pandas, fetch: Arc::new(fetch) }))
    }

    /// The same table with one more column, and the name of that.
    fn with_weights(&self, weights: PyReadonlyArray1<'_, f64>) -> (Self, &'static str) {
        let (table, weights) = (self.0.clone(), weights.as_array().to_vec());
        let fetch = move |rows: Range<usize>, places: &[usize]| {
            let stored = places.strip_suffix(&[table.names.len()]);
            let mut columns = (table.fetch)(rows.clone(), stored.unwrap_or(places))?;
            columns.extend(stored.map(|_| Column::Reals(weights[rows].to_vec())));
            Ok(columns)
        };
        let names = [self.names(), vec![GIVEN_WEIGHTS.into()]].concat();
        (Self(MemoryTable { names, fetch: Arc::new(fetch), ..self.0.clone() }), GIVEN_WEIGHTS)
    }

    #[getter]
    fn names(&self) -> Vec<String> {
        self.0.names.clone()
    }

    fn __len__(&self) -> usize {
        self.0.rows
    }

    /// A column as an array of numbers with NaN for a null, or as a list of text with None.
    fn values(&self, py: Python<'_>, place: usize) -> PyResult<Py<PyAny>> {
        let column = self.0.column(place).map_err(exception)?;
        let fields = (0..self.0.rows).map(|row| column.get(row, 0));
        match &column {
            Column::Integers(values, nulls) if nulls.is_empty() => {
                values.clone().into_pyarray(py).into_py_any(py)
            }
            Column::Integers(..) | Column::Reals(_) => {
                let reals = Vec::from_iter(fields.map(|field| field.real().unwrap_or(f64::NAN)));
                reals.into_pyarray(py).into_py_any(py)
            }
            _ => {
                let text = |field| match field {
                    Field::Text(text) if !text.is_empty() => Some(text),
                    _ => None,
                };
                Vec::from_iter(fields.map(text)).into_py_any(py)
            }
        }
    }
}
