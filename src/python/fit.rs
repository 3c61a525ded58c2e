//! Fitted models.

use numpy::{IntoPyArray, PyArray2, PyArray3, ToPyArray};
use pyo3::prelude::*;

use super::Outcome;
use super::graph::Graph;
use super::interrupt::{beside, job};
use super::jobs::json;
use super::keywords::Keywords;
use super::outcome;
use super::signals;
use crate::Model;

type Matrix<'py> = Bound<'py, PyArray2<f64>>;
type Draws<'py> = Bound<'py, PyArray3<f64>>;

#[pyclass(frozen, module = "rsforest._native")]
pub struct Fit(rsforest::Fit);

#[pymethods]
impl Fit {
    #[new]
    fn new(graph: &Graph, y: signals::Matrix<'_, f64>, keywords: Keywords<'_>) -> PyResult<Self> {
        let matrix = |key| keywords.matrix(key).map(|matrix| matrix.map(Into::into));
        let mut model = Model {
            family: keywords.get("family")?,
            q: keywords.q()?,
            noise_sd: keywords.get("noise_sd")?,
            exposure: matrix("exposure")?,
            trials: matrix("trials")?,
            weights: matrix("weights")?,
            covariates: matrix("covariates")?,
            response_names: keywords.get("response_names")?,
            covariate_names: keywords.get("covariate_names")?,
            references: keywords.get("references")?,
            has_fractions: keywords.get("fractional")?,
            timing: keywords.timing()?,
            ..Model::default()
        };
        let y = &*y.source()?;
        keywords.run(|options| {
            model.options = options;
            model.fit_from(&graph.0, y).map(Self)
        })
    }

    /// The matrices, with the estimates and the report.
    fn outcome<'py>(&self, py: Python<'py>) -> Outcome<'py> {
        outcome!(py,
            link: self.0.link.to_pyarray(py),
            stderr: self.0.stderr.to_pyarray(py),
            mean: self.0.mean().into_pyarray(py),
            responses: json(py, &self.0.responses)?,
            report: json(py, &self.0.report)?,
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
        Ok(beside(py, || interval(&self.0, level))?.map(|end| end.into_pyarray(py)))
    }

    fn above<'py>(&self, py: Python<'py>, limit: f64) -> PyResult<Matrix<'py>> {
        Ok(beside(py, || self.0.above(limit))?.into_pyarray(py))
    }

    fn sample<'py>(&self, py: Python<'py>, draws: usize, seed: u64) -> PyResult<Draws<'py>> {
        let mut fit = self.0.clone();
        let links = job(py, None, fit.model.options.host.clone(), |host| {
            fit.model.options.host = host;
            fit.sample(draws, seed)
        })?;
        Ok(links.into_pyarray(py))
    }
}
