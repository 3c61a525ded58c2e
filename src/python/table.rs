//! Tables in memory: the columns of a DataFrame, or anything with Arrow's C stream interface.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::ffi_stream::RecordBatchStreamReader;
use arrow_array::{RecordBatch, RecordBatchReader};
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
                let ends = (1..=rows).map(|row| row * length).collect();
                Self::Vectors(values.as_array().iter().copied().collect(), ends)
            }
        }
    }
}

#[derive(Clone)]
enum Held {
    /// A function of a first row, an end and some positions, which gives those columns.
    Frame(Arc<Py<PyAny>>),
    Arrow(RecordBatch),
}

#[pyclass(frozen, module = "rsforest._native")]
#[derive(Clone)]
pub struct Table {
    #[pyo3(get)]
    names: Vec<String>,
    rows: usize,
    has_index: bool,
    held: Held,
    weights: Option<Arc<Vec<f64>>>,
}

impl Table {
    /// The table as the readers take it. `what` stands for it in messages.
    pub fn source(&self, what: &str) -> Source {
        let pandas = match &self.held {
            Held::Arrow(batch) => batch.schema_ref().metadata().get("pandas").cloned(),
            Held::Frame(_) => None,
        };
        let mut names = self.names.clone();
        names.extend(self.weights.as_ref().map(|_| GIVEN_WEIGHTS.into()));
        let table = self.clone();
        let fetch = Box::new(move |rows, wanted: &[bool]| table.fetch(rows, wanted));
        let Self { rows, has_index, .. } = *self;
        Source::from_table(what, MemoryTable { names, rows, has_index, pandas, fetch })
    }

    /// Some rows of every column. One that is not wanted is left as `Column::Other`.
    fn fetch(&self, rows: Range<usize>, wanted: &[bool]) -> rsforest::Result<Vec<Column>> {
        let places = Vec::from_iter((0..self.names.len()).filter(|&place| wanted[place]));
        let mut columns = vec![Column::Other; self.names.len()];
        match &self.held {
            Held::Arrow(batch) => {
                let part = batch.slice(rows.start, rows.len());
                let fields = part.schema_ref().fields();
                for place in places {
                    columns[place] = column_in_memory(part.column(place), &fields[place]);
                }
            }
            Held::Frame(fetch) => Python::attach(|py| {
                let found = fetch.bind(py).call1((rows.start, rows.end, &places))?;
                for (&place, column) in places.iter().zip(found.try_iter()?) {
                    columns[place] = column?.extract::<FrameColumn<'_>>()?.into();
                }
                Ok(())
            })
            .map_err(|error: PyErr| {
                Error::Invalid(format!("cannot read a column ({error}); leave it out"))
            })?,
        }
        columns.extend(self.weights.as_ref().map(|all| Column::Reals(all[rows].to_vec())));
        Ok(columns)
    }
}

#[pymethods]
impl Table {
    #[staticmethod]
    fn of_frame(names: Vec<String>, rows: usize, has_index: bool, fetch: Py<PyAny>) -> Self {
        Self { names, rows, has_index, held: Held::Frame(Arc::new(fetch)), weights: None }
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
        let rows = batch.num_rows();
        Ok(Self { names, rows, has_index: false, held: Held::Arrow(batch), weights: None })
    }

    /// The same table with one more column, and the name of that.
    fn with_weights(&self, weights: PyReadonlyArray1<'_, f64>) -> (Self, &'static str) {
        let weights = Some(Arc::new(weights.as_array().to_vec()));
        (Self { weights, ..self.clone() }, GIVEN_WEIGHTS)
    }

    fn __len__(&self) -> usize {
        self.rows
    }

    /// A column as an array of numbers with NaN for a null, or as a list of text with None.
    fn values(&self, py: Python<'_>, place: usize) -> PyResult<Py<PyAny>> {
        let wanted = Vec::from_iter((0..self.names.len()).map(|other| other == place));
        let column = self.fetch(0..self.rows, &wanted).map_err(exception)?.swap_remove(place);
        let fields = (0..self.rows).map(|row| column.get(row, 0));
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
