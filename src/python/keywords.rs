//! The keyword arguments of a call, which fill the structs that the command's flags fill.

use ndarray::Array2;
use numpy::{PyArray2, PyArrayMethods};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict};
use pythonize::{PythonizeError, depythonize};
use serde::de::{Deserialize, DeserializeOwned, Deserializer};

use super::interrupt::job;
use crate::command::parse_size;
use crate::engine::options::{Extras, Host, Options, Parameter};
use crate::engine::series::cells::Timing;
use crate::io::Separator;
use crate::{Smoother, Step};

/// The keywords of a call that are not None.
#[derive(FromPyObject)]
pub struct Keywords<'py>(Bound<'py, PyDict>);

impl<'py> Keywords<'py> {
    pub fn py(&self) -> Python<'py> {
        self.0.py()
    }

    /// The value of one keyword, or else the default of its type.
    pub fn get<T: DeserializeOwned + Default>(&self, key: &str) -> PyResult<T> {
        let parse = |value| depythonize(&value).map_err(|error| refusal(key, &value, error));
        self.0.get_item(key)?.map_or(Ok(T::default()), parse)
    }

    /// A struct of those keywords that name its fields.
    pub fn fill<T: DeserializeOwned>(&self) -> PyResult<T> {
        depythonize(&self.0).or_else(|error| {
            // Each keyword is tried alone, so that the message can name the one at fault.
            for (key, value) in &self.0 {
                let alone = [(&key, &value)].into_py_dict(self.py())?;
                depythonize::<T>(&alone)
                    .map_err(|error| refusal(&key.to_string(), &value, error))?;
            }
            Err(error.into())
        })
    }

    /// A copy of a matrix of `f64`.
    pub fn matrix(&self, key: &str) -> PyResult<Option<Array2<f64>>> {
        let copy = |value: Bound<'_, PyAny>| Ok(value.cast::<PyArray2<f64>>()?.to_owned_array());
        self.0.get_item(key)?.map(copy).transpose()
    }

    pub fn options(&self) -> PyResult<Options> {
        let memory = self.get::<Option<Size>>("memory")?.map(|size| size.0);
        Ok(Options {
            extras: Extras { start: self.matrix("x0")?.map(Into::into), ..self.fill()? },
            host: Host { threads: self.get("threads")?, memory, ..Host::default() },
            ..self.fill()?
        })
    }

    /// Runs a job with the options that the keywords state, and with any progress bar among them.
    pub fn run<R: Send>(
        &self,
        work: impl FnOnce(Options) -> crate::Result<R> + Send,
    ) -> PyResult<R> {
        let (options, bar) = (self.options()?, self.0.get_item("progress")?.map(Bound::unbind));
        job(self.py(), bar, options.host.clone(), |host| work(Options { host, ..options }))
    }

    /// Runs a job with the smoother that the keywords state.
    pub fn run_smoother<R: Send>(
        &self,
        work: impl FnOnce(Smoother) -> crate::Result<R> + Send,
    ) -> PyResult<R> {
        let smoother = match self.get("t")? {
            _ if self.get("is_walk")? => Smoother::propagating(self.fill()?),
            Some(time) => Smoother::heat(time),
            None => Smoother::stated(self.q()?, self.matrix("each")?, self.get("clamp")?),
        };
        let (noise_sd, timing) = (self.get("noise_sd")?, self.timing()?);
        self.run(|options| work(Smoother { noise_sd, timing, options, ..smoother }))
    }

    /// The q, unless it is to be chosen.
    pub fn q(&self) -> PyResult<Option<f64>> {
        Ok(self.get::<Option<Parameter>>("q")?.and_then(Parameter::given))
    }

    pub fn timing(&self) -> PyResult<Option<Timing>> {
        let times = self.get::<Option<Vec<f64>>>("times")?.map(Into::into);
        let weight = self.get::<Option<Parameter>>("time_weight")?;
        Ok(weight.map(|weight| Timing { weight: weight.given(), times }))
    }
}

/// The exception for a keyword whose value does not fit: a `TypeError` if Python has raised one.
fn refusal(key: &str, value: &Bound<'_, PyAny>, error: PythonizeError) -> PyErr {
    let (py, error) = (value.py(), PyErr::from(error));
    let message = format!("{key} is {value:?}: {}", error.value(py));
    if error.is_instance_of::<PyTypeError>(py) {
        PyTypeError::new_err(message)
    } else {
        PyValueError::new_err(message)
    }
}

/// A number or a word, such as the value of `q`.
#[derive(serde::Deserialize)]
#[serde(untagged, expecting = "give a number, or a word")]
enum Scalar {
    Number(f64),
    Word(String),
}

/// A size in bytes.
struct Size(u64);

/// Reads these types as their flags are read.
macro_rules! deserialize_as_flags {
    ($($kind:ty: $parse:expr),*) => {$(
        impl<'de> Deserialize<'de> for $kind {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let text = match Scalar::deserialize(deserializer)? {
                    Scalar::Number(number) => number.to_string(),
                    Scalar::Word(word) => word,
                };
                $parse(&text).map_err(serde::de::Error::custom)
            }
        }
    )*};
}
deserialize_as_flags!(Parameter: str::parse, Separator: str::parse, Step: str::parse, Size: |text| parse_size(text).map(Size));
