//! Fitted models.

use numpy::{IntoPyArray, PyArray2, PyArray3, PyArrayMethods, PyReadonlyArray2, ToPyArray};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rsforest::{Model, Settings};

use crate::graph::Graph;
use crate::interrupt::job;
use crate::jobs::{Outcome, json};
use crate::options::{Options, Timing, parsed};
use crate::outcome;
use crate::signals::Signals;

type Matrix<'py> = Bound<'py, PyArray2<f64>>;

/// The keyword arguments that say what is fitted. Matrices are in node order.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Terms<'py> {
    family: String,
    q: Option<f64>,
    noise_sd: Option<f64>,
    exposure: Option<PyReadonlyArray2<'py, f64>>,
    trials: Option<PyReadonlyArray2<'py, f64>>,
    weights: Option<PyReadonlyArray2<'py, f64>>,
    covariates: Option<PyReadonlyArray2<'py, f64>>,
    response_names: Vec<String>,
    covariate_names: Vec<String>,
    references: Vec<Option<String>>,
    fractional: bool,
    timing: Option<Timing>,
}

impl Terms<'_> {
    fn model(self) -> PyResult<Model> {
        let mut model = Model::new(parsed("family", &self.family, str::parse)?);
        model = self.q.into_iter().fold(model, Model::q);
        model = self.noise_sd.into_iter().fold(model, Model::noise_sd);
        let owned = |matrix: Option<PyReadonlyArray2<'_, f64>>| {
            matrix.map(|own| own.to_owned_array()).into_iter()
        };
        model = owned(self.exposure).fold(model, Model::exposure);
        model = owned(self.trials).fold(model, Model::trials);
        model = owned(self.weights).fold(model, Model::weights);
        model = owned(self.covariates).fold(model, Model::covariates);
        if let Some((weight, times)) = self.timing {
            model = weight.into_iter().fold(model.auto_time_weight(), Model::time_weight);
            model = times.into_iter().fold(model, Model::times);
        }
        let model = model.reference_levels(self.references).fractional(self.fractional);
        Ok(model.names(self.response_names, self.covariate_names))
    }
}

#[pyclass(frozen, module = "rsforest._native")]
pub struct Fit(rsforest::Fit);

#[pymethods]
impl Fit {
    #[new]
    fn new(
        py: Python<'_>,
        graph: &Graph,
        y: Signals<'_>,
        terms: Terms<'_>,
        options: Options,
    ) -> PyResult<Self> {
        let Signals::Double(y) = &y else {
            return Err(PyTypeError::new_err("the responses must be float64"));
        };
        let (model, y) = (terms.model()?, y.view()?);
        job(py, options.run()?, |settings| {
            model.with_settings(settings).fit_from(&graph.0, y.source())
        })
        .map(Self)
    }

    /// The matrices, with the estimates and the report as JSON.
    fn outcome<'py>(&self, py: Python<'py>) -> Outcome<'py> {
        outcome!(py,
            link: self.0.link.to_pyarray(py),
            stderr: self.0.stderr.to_pyarray(py),
            mean: self.0.mean().into_pyarray(py),
            responses: json(&self.0.responses),
            report: json(&self.0.report),
        )
    }

    fn interval<'py>(
        &self,
        py: Python<'py>,
        level: f64,
        predictive: bool,
    ) -> PyResult<[Matrix<'py>; 2]> {
        let interval =
            if predictive { rsforest::Fit::predictive_interval } else { rsforest::Fit::interval };
        Ok(job(py, Settings::default(), |_| interval(&self.0, level))?
            .map(|end| end.into_pyarray(py)))
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        draws: usize,
        seed: u64,
    ) -> PyResult<Bound<'py, PyArray3<f64>>> {
        Ok(job(py, Settings::default(), |settings| self.0.sample_with(draws, seed, settings))?
            .into_pyarray(py))
    }
}
