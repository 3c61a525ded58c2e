//! The keyword arguments of a job, as the engine's settings.

use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rsforest::internal::Settings;
use rsforest::{Classifier, Estimator, Method, Precision, Smoother};

/// The value that `name` stands for, among those that `argument` can have.
pub fn one_of<T: Copy>(argument: &str, name: &str, known: &[(&str, T)]) -> PyResult<T> {
    known.iter().find(|(known, _)| *known == name).map(|&(_, value)| value).ok_or_else(|| {
        let names: Vec<_> = known.iter().map(|(name, _)| format!("'{name}'")).collect();
        PyValueError::new_err(format!("{argument} is '{name}'; use one of {}", names.join(", ")))
    })
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Options {
    forests: Option<usize>,
    tol: Option<f64>,
    step: Option<String>,
    steps: Option<usize>,
    groups: Option<usize>,
    estimator: String,
    method: String,
    seed: u64,
    threads: Option<usize>,
    stderr: bool,
}

impl Options {
    pub fn settings(self) -> PyResult<Settings> {
        let Self {
            forests,
            tol: tolerance,
            steps,
            groups,
            seed,
            threads,
            stderr: standard_errors,
            ..
        } = self;
        let step = self.step.map(|step| {
            step.parse()
                .map_err(|remedy| PyValueError::new_err(format!("step is '{step}'; {remedy}")))
        });
        let estimators =
            [Estimator::Mean, Estimator::Root].map(|estimator| (estimator.name(), estimator));
        let methods =
            [Method::Forest, Method::Cg, Method::Chebyshev].map(|method| (method.name(), method));
        Ok(Settings {
            step: step.transpose()?,
            estimator: one_of("estimator", &self.estimator, &estimators)?,
            method: one_of("method", &self.method, &methods)?,
            forests,
            tolerance,
            steps,
            groups,
            seed,
            threads,
            standard_errors,
            ..Settings::default()
        })
    }
}

/// At most one of the first three is set; none means that q is to be chosen.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Strength<'py> {
    clamp: bool,
    uniform: Option<f64>,
    per_node: Option<PyReadonlyArray1<'py, f64>>,
    noise_sd: Option<f64>,
}

impl Strength<'_> {
    pub fn smoother(&self) -> Smoother {
        let smoother = match (self.uniform, &self.per_node) {
            _ if self.clamp => Smoother::clamped(),
            (Some(q), _) => Smoother::new(q),
            (_, Some(q)) => Smoother::per_node(q.as_array().to_vec()),
            _ => Smoother::auto(),
        };
        self.noise_sd.into_iter().fold(smoother, Smoother::noise_sd)
    }
}

/// At most one of the first four is set.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Hold {
    clamp: bool,
    auto: bool,
    mu: Option<f64>,
    alpha: Option<f64>,
    sigma: Option<f64>,
    precision: String,
    scores: bool,
}

impl Hold {
    pub fn classifier(&self) -> PyResult<Classifier> {
        let precision = one_of(
            "precision",
            &self.precision,
            &[("f32", Precision::F32), ("f64", Precision::F64)],
        )?;
        let classifier = Classifier::new().precision(precision).keep_scores(self.scores);
        let classifier = self.sigma.into_iter().fold(classifier, Classifier::sigma);
        Ok(match (self.mu, self.alpha) {
            _ if self.clamp => classifier.clamped(),
            _ if self.auto => classifier.auto_mu(),
            (Some(mu), _) => classifier.mu(mu),
            (_, alpha) => alpha.into_iter().fold(classifier, Classifier::alpha),
        })
    }
}
