//! The keyword arguments of a job, as the engine's settings.

use numpy::{PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rsforest::Settings;
use rsforest::internal::memory::parse_size;
use rsforest::{Classifier, Estimator, Precision, Propagation, Smoother};

use crate::interrupt::Run;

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
    max_iter: Option<usize>,
    x0: Option<Py<PyArray2<f64>>>,
    step: Option<String>,
    steps: Option<usize>,
    groups: Option<usize>,
    estimator: String,
    method: String,
    seed: u64,
    threads: Option<usize>,
    memory: Option<String>,
    stderr: bool,
    progress: Option<Py<PyAny>>,
    /// To get the predictions in place of the values: the tolerance of the solve behind them. `tol`
    /// and `forests` are then those of the diagonal.
    leave_one_out: Option<f64>,
}

impl Options {
    pub fn run(self) -> PyResult<Run> {
        let mut settings = Settings::default();
        settings.step = self.step.map(|step| parsed("step", &step, str::parse)).transpose()?;
        settings.method = parsed("method", &self.method, str::parse)?;
        settings.memory =
            self.memory.map(|size| parsed("memory", &size, parse_size)).transpose()?;
        let estimators =
            [Estimator::Mean, Estimator::Root].map(|estimator| (estimator.name(), estimator));
        settings.estimator = one_of("estimator", &self.estimator, &estimators)?;
        (settings.forests, settings.steps, settings.groups) =
            (self.forests, self.steps, self.groups);
        (settings.tolerance, settings.seed, settings.threads) = (self.tol, self.seed, self.threads);
        settings.standard_errors = self.stderr;
        settings.max_iterations = self.max_iter;
        settings.start = self.x0.map(|x0| Python::attach(|py| x0.bind(py).to_owned_array().into()));
        if let Some(tolerance) = self.leave_one_out {
            settings
                .check_single_goal()
                .map_err(|error| PyValueError::new_err(error.to_string()))?;
            settings.diagonal_tolerance = settings.tolerance.replace(tolerance);
            (settings.leave_one_out, settings.diagonal_forests) = (true, settings.forests.take());
        }
        Ok(Run { settings, bar: self.progress })
    }
}

/// An argument that is read as the command reads its flag. The parser's error is the remedy.
pub fn parsed<T, E: std::fmt::Display>(
    argument: &str,
    text: &str,
    parse: impl Fn(&str) -> Result<T, E>,
) -> PyResult<T> {
    parse(text).map_err(|remedy| PyValueError::new_err(format!("{argument} is '{text}'; {remedy}")))
}

/// The time weight, unless it is to be chosen, and the time of each column if the steps are uneven.
pub type Timing = (Option<f64>, Option<Vec<f64>>);

/// α, σ, the weight of added self-loops, whether a walk restarts from a dangling node, its hops if they are
/// counted, and whether its seeds are left out.
type Walk = (f64, f64, f64, bool, Option<usize>, bool);

/// At most one of the first six is set; none means that q is to be chosen.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Strength<'py> {
    walk: Option<Walk>,
    heat: Option<f64>,
    clamp: bool,
    uniform: Option<f64>,
    per_node: Option<PyReadonlyArray1<'py, f64>>,
    per_value: Option<PyReadonlyArray2<'py, f64>>,
    noise_sd: Option<f64>,
    timing: Option<Timing>,
}

impl Strength<'_> {
    pub fn smoother(&self) -> Smoother {
        if let Some((alpha, sigma, loops, restarts, hops, excludes_seeds)) = self.walk {
            let walk = Propagation::new(alpha).sigma(sigma).self_loops(loops);
            let walk = walk.restart_when_dangling(restarts).exclude_seeds(excludes_seeds);
            return Smoother::propagating(hops.into_iter().fold(walk, Propagation::hops));
        } else if let Some(time) = self.heat {
            return Smoother::heat(time);
        }
        let smoother = match (self.uniform, &self.per_node) {
            _ if self.clamp => Smoother::clamped(),
            (Some(q), _) => Smoother::new(q),
            (_, Some(q)) => Smoother::per_node(q.as_array().to_vec()),
            _ => self
                .per_value
                .as_ref()
                .map_or_else(Smoother::auto, |q| Smoother::per_value(q.to_owned_array())),
        };
        let smoother = self.timing.iter().fold(smoother, |smoother, (weight, times)| {
            let smoother =
                weight.iter().copied().fold(smoother.auto_time_weight(), Smoother::time_weight);
            times.iter().cloned().fold(smoother, Smoother::times)
        });
        self.noise_sd.into_iter().fold(smoother, Smoother::noise_sd)
    }
}

/// At most one of the first five is set.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Hold {
    clamp: bool,
    auto: bool,
    auto_alpha: bool,
    mu: Option<f64>,
    alpha: Option<f64>,
    sigma: Option<f64>,
    precision: String,
    scores: bool,
    probabilities: bool,
    balance: Option<bool>,
    validation: Option<Vec<(u32, u32)>>,
}

impl Hold {
    pub fn classifier(&self) -> PyResult<Classifier> {
        let precision = one_of(
            "precision",
            &self.precision,
            &[("f32", Precision::F32), ("f64", Precision::F64)],
        )?;
        let classifier = Classifier::new().precision(precision).keep_scores(self.scores);
        let classifier = self
            .balance
            .into_iter()
            .fold(classifier.probabilities(self.probabilities), Classifier::balance);
        let classifier = self.validation.iter().cloned().fold(classifier, Classifier::validation);
        let classifier = self.sigma.into_iter().fold(classifier, Classifier::sigma);
        Ok(match (self.mu, self.alpha) {
            _ if self.clamp => classifier.clamped(),
            _ if self.auto => classifier.auto_mu(),
            _ if self.auto_alpha => classifier.auto_alpha(),
            (Some(mu), _) => classifier.mu(mu),
            (_, alpha) => alpha.into_iter().fold(classifier, Classifier::alpha),
        })
    }
}
