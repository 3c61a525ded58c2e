//! Dense or sparse columns, as the engine reads them.

use half::f16;
use numpy::{Element, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rsforest::ndarray::ArrayView2;
use rsforest::sprs::CsMatViewI;
use rsforest::{ColumnSource, Real};

#[derive(FromPyObject)]
pub enum Signals<'py> {
    Single(Matrix<'py, f32>),
    Double(Matrix<'py, f64>),
}

#[derive(FromPyObject)]
pub enum Matrix<'py, T: Element> {
    Dense(PyReadonlyArray2<'py, T>),
    Half(PyReadonlyArray2<'py, f16>),
    Sparse(Sparse<'py, T>),
}

/// The number of rows, and the arrays of a canonical CSC matrix.
#[derive(FromPyObject)]
pub struct Sparse<'py, T: Element>(
    usize,
    PyReadonlyArray1<'py, u64>,
    PyReadonlyArray1<'py, u32>,
    PyReadonlyArray1<'py, T>,
);

/// Evaluates `$body` with `$source` bound to the signals, in either precision.
macro_rules! with_source {
    ($signals:expr, $source:ident => $body:expr) => {
        match &$signals {
            Signals::Single(matrix) => {
                let $source = &*matrix.source()?;
                $body
            }
            Signals::Double(matrix) => {
                let $source = &*matrix.source()?;
                $body
            }
        }
    };
}
pub(super) use with_source;

impl<T: Real + Element> Matrix<'_, T> {
    /// The matrix as other threads can read it.
    pub fn source(&self) -> PyResult<Box<dyn ColumnSource<T> + '_>> {
        Ok(match self {
            Self::Dense(array) => Box::new(array.as_array()),
            Self::Half(array) => Box::new(array.as_array()),
            Self::Sparse(matrix) => Box::new(matrix.view()?),
        })
    }
}

impl<T: Element> Sparse<'_, T> {
    pub fn view(&self) -> PyResult<CsMatViewI<'_, T, u32, u64>> {
        let Self(rows, ends, indices, values) = self;
        let shape = (*rows, ends.as_slice()?.len().saturating_sub(1));
        CsMatViewI::try_new_csc(shape, ends.as_slice()?, indices.as_slice()?, values.as_slice()?)
            .map_err(|(.., fault)| {
                format!("the sparse matrix is malformed ({fault}); build it again")
            })
            .map_err(PyValueError::new_err)
    }
}

/// The array behind some signals, for a job that takes no others.
pub fn dense<T>(source: &dyn ColumnSource<T>) -> rsforest::Result<ArrayView2<'_, T>> {
    source.whole().ok_or_else(|| rsforest::Error::invalid("this job takes only dense blocks"))
}
