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
    /// The number of rows, and the arrays of a canonical CSC matrix.
    Sparse(usize, PyReadonlyArray1<'py, u64>, PyReadonlyArray1<'py, u32>, PyReadonlyArray1<'py, T>),
}

/// A [`Matrix`] that other threads can read.
#[derive(Clone, Copy)]
pub enum View<'a, T> {
    Dense(ArrayView2<'a, T>),
    Half(ArrayView2<'a, f16>),
    Sparse(CsMatViewI<'a, T, u32, u64>),
}

/// Evaluates `$body` with `$view` bound to the signals, in either precision.
macro_rules! with_view {
    ($signals:expr, $view:ident => $body:expr) => {
        match &$signals {
            Signals::Single(matrix) => {
                let $view = matrix.view()?;
                $body
            }
            Signals::Double(matrix) => {
                let $view = matrix.view()?;
                $body
            }
        }
    };
}
pub(super) use with_view;

impl<T: Real + Element> Matrix<'_, T> {
    pub fn view(&self) -> PyResult<View<'_, T>> {
        match self {
            Self::Dense(array) => Ok(View::Dense(array.as_array())),
            Self::Half(array) => Ok(View::Half(array.as_array())),
            Self::Sparse(rows, ends, indices, values) => {
                let ends = ends.as_slice()?;
                CsMatViewI::try_new_csc(
                    (*rows, ends.len().saturating_sub(1)),
                    ends,
                    indices.as_slice()?,
                    values.as_slice()?,
                )
                .map(View::Sparse)
                .map_err(|error| {
                    PyValueError::new_err(format!(
                        "the sparse matrix is malformed ({}); build it again",
                        error.3
                    ))
                })
            }
        }
    }
}

impl<'a, T: Real> View<'a, T> {
    pub fn dense(self) -> rsforest::Result<ArrayView2<'a, T>> {
        match self {
            Self::Dense(array) => Ok(array),
            _ => Err(rsforest::Error::invalid("this job takes only dense blocks")),
        }
    }

    pub fn source(&self) -> &dyn ColumnSource<T> {
        match self {
            Self::Dense(array) => array,
            Self::Half(array) => array,
            Self::Sparse(matrix) => matrix,
        }
    }
}
