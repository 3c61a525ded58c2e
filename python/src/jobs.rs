//! The jobs. Each returns a dictionary of arrays, with its report as JSON.

use numpy::{Element, IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rsforest::internal::columns_for_choice;
use rsforest::ndarray::ArrayView2;
use rsforest::{Classified, LogDet, Real, Settings, Smoothed, Smoother, Trace, Variance};

use crate::graph::Graph;
use crate::interrupt::job;
use crate::options::{Hold, Options, Strength};
use crate::sums::{Exchange, Part};

type Outcome<'py> = PyResult<Bound<'py, PyDict>>;

/// A dictionary of these keys and values.
macro_rules! outcome {
    ($py:expr, $($key:ident: $value:expr),* $(,)?) => {{
        let outcome = PyDict::new($py);
        $(outcome.set_item(stringify!($key), $value)?;)*
        Ok(outcome)
    }};
}

#[derive(FromPyObject)]
pub enum Signals<'py> {
    Single(PyReadonlyArray2<'py, f32>),
    Double(PyReadonlyArray2<'py, f64>),
}

fn json(report: &impl serde::Serialize) -> String {
    serde_json::to_string(report).expect("a report has only text keys")
}

#[pyfunction]
pub fn smooth<'py>(
    graph: &Graph,
    y: Signals<'py>,
    strength: Strength<'_>,
    options: Options,
) -> Outcome<'py> {
    let smoother = strength.smoother();
    match y {
        Signals::Single(y) => smooth_by(&y, options, None, |y, settings| {
            smoother.with_settings(settings).run(&graph.0, y)
        }),
        Signals::Double(y) => smooth_by(&y, options, None, |y, settings| {
            smoother.with_settings(settings).run(&graph.0, y)
        }),
    }
}

fn smooth_by<'py, T: Real + Element>(
    y: &PyReadonlyArray2<'py, T>,
    options: Options,
    part: Option<Part<'_>>,
    run: impl FnOnce(ArrayView2<'_, T>, Settings) -> rsforest::Result<Smoothed<T>> + Send,
) -> Outcome<'py> {
    let (py, y, mut settings) = (y.py(), y.as_array(), options.settings()?);
    let (exchange, tolerance) = (Exchange::of(part, &mut settings), settings.tolerance);
    let Smoothed { values, standard_errors, leave_one_out, report, .. } =
        job(py, settings, |settings| run(y, settings))?;
    outcome!(py,
        values: leave_one_out.unwrap_or(values).into_pyarray(py),
        stderr: standard_errors.map(|errors| errors.into_pyarray(py)),
        sums: exchange.map(|exchange| exchange.take(py)),
        falls_short: report.falls_short_of(tolerance),
        report: json(&report),
    )
}

/// A smoothing that has been set up.
#[pyclass(frozen, module = "rsforest._native")]
pub struct Prepared(rsforest::Prepared);

#[pymethods]
impl Prepared {
    /// With `columns`, it is for the blocks of one job of so many.
    #[new]
    fn new(
        py: Python<'_>,
        graph: &Graph,
        strength: Strength<'_>,
        options: Options,
        columns: Option<usize>,
    ) -> PyResult<Self> {
        let smoother = strength.smoother();
        job(py, options.settings()?, |settings| {
            let smoother = smoother.with_settings(settings);
            columns
                .map_or_else(
                    || smoother.prepare(&graph.0),
                    |columns| smoother.prepare_for(&graph.0, columns),
                )
                .map(Self)
        })
    }

    #[getter]
    fn plan(&self) -> Option<&'static str> {
        self.0.plan()
    }

    fn smooth<'py>(
        &self,
        y: Signals<'py>,
        options: Options,
        part: Option<Part<'_>>,
    ) -> Outcome<'py> {
        match y {
            Signals::Single(y) => smooth_by(&y, options, part, |y, settings| {
                self.0.apply_with(y, |own| *own = settings)
            }),
            Signals::Double(y) => smooth_by(&y, options, part, |y, settings| {
                self.0.apply_with(y, |own| *own = settings)
            }),
        }
    }
}

/// For each column of the sample that q is chosen on, its candidates among so many.
#[pyfunction]
pub fn choice_columns(columns: usize) -> Vec<Vec<usize>> {
    columns_for_choice(columns).map(Iterator::collect).collect()
}

/// The report's `choice`, without the run.
#[pyfunction]
pub fn choose_q(
    graph: &Graph,
    y: PyReadonlyArray2<'_, f64>,
    strength: Strength<'_>,
    options: Options,
) -> PyResult<String> {
    let (py, y, smoother) = (y.py(), y.as_array(), strength.smoother());
    job(py, options.settings()?, |settings| smoother.with_settings(settings).choose_q(&graph.0, y))
        .map(|choice| json(&choice))
}

/// The class of each node, or a negative number, as `(node, class)` pairs.
fn given(classes: &PyReadonlyArray1<'_, i64>) -> Vec<(u32, u32)> {
    (0..)
        .zip(classes.as_array())
        .filter_map(|(node, &class)| Some((node, class.try_into().ok()?)))
        .collect()
}

/// `solved` holds the blocks of `solve_classes`, side by side, if they have been worked out.
#[pyfunction]
pub fn classify<'py>(
    graph: &Graph,
    classes: PyReadonlyArray1<'py, i64>,
    hold: Hold,
    options: Options,
    part: Option<Part<'_>>,
    solved: Option<PyReadonlyArray2<'_, f64>>,
) -> Outcome<'py> {
    let (py, labels, classifier, mut settings) =
        (classes.py(), given(&classes), hold.classifier()?, options.settings()?);
    let (exchange, solved) =
        (Exchange::of(part, &mut settings), solved.as_ref().map(|solved| solved.as_array()));
    let result = job(py, settings, |settings| {
        let classifier = classifier.with_settings(settings);
        solved.map_or_else(
            || classifier.run(&graph.0, &labels),
            |x| classifier.decide_from(&graph.0, &labels, x),
        )
    })?;
    let report = json(&result);
    let Classified { classes, confidence, scores, standard_errors, .. } = result;
    outcome!(py,
        classes: Vec::from_iter(classes.into_iter().map(|class| class.map_or(-1, i64::from))).into_pyarray(py),
        confidence: confidence.into_pyarray(py),
        scores: scores.map(|scores| scores.into_pyarray(py)),
        stderr: standard_errors.map(|errors| errors.into_pyarray(py)),
        sums: exchange.map(|exchange| exchange.take(py)),
        report: report,
    )
}

#[pyfunction]
pub fn solve_classes<'py>(
    graph: &Graph,
    classes: PyReadonlyArray1<'py, i64>,
    hold: Hold,
    options: Options,
    first: usize,
    end: usize,
) -> Outcome<'py> {
    let (py, labels, classifier) = (classes.py(), given(&classes), hold.classifier()?);
    let solve =
        |settings| classifier.with_settings(settings).solve_classes(&graph.0, &labels, first..end);
    let (values, report) = job(py, options.settings()?, solve)?;
    outcome!(py, values: values.into_pyarray(py), report: json(&report))
}

#[pyfunction]
pub fn trace<'py>(
    py: Python<'py>,
    graph: &Graph,
    strength: Strength<'_>,
    options: Options,
    diagonal: bool,
) -> Outcome<'py> {
    let (smoother, estimate) =
        (strength.smoother(), if diagonal { Smoother::diagonal } else { Smoother::trace });
    let Trace { trace, standard_error, diagonal, diagonal_errors, forests, method, .. } =
        job(py, options.settings()?, |settings| {
            estimate(&smoother.with_settings(settings), &graph.0)
        })?;
    outcome!(py,
        trace: trace,
        stderr: standard_error,
        forests: forests,
        method: method,
        diagonal: diagonal.map(|diagonal| diagonal.into_pyarray(py)),
        diagonal_stderr: diagonal_errors.map(|errors| errors.into_pyarray(py)),
    )
}

#[pyfunction]
pub fn logdet<'py>(
    py: Python<'py>,
    graph: &Graph,
    strength: Strength<'_>,
    options: Options,
) -> Outcome<'py> {
    let smoother = strength.smoother();
    let LogDet { logdet, standard_error, forests, method, .. } =
        job(py, options.settings()?, |settings| smoother.with_settings(settings).logdet(&graph.0))?;
    outcome!(py, logdet: logdet, stderr: standard_error, forests: forests, method: method)
}

#[pyfunction]
pub fn variance<'py>(
    py: Python<'py>,
    graph: &Graph,
    strength: Strength<'_>,
    options: Options,
) -> Outcome<'py> {
    let smoother = strength.smoother();
    let Variance { values, standard_errors, report, .. } =
        job(py, options.settings()?, |settings| {
            smoother.with_settings(settings).posterior_variance(&graph.0)
        })?;
    outcome!(py, values: values.into_pyarray(py), stderr: standard_errors.into_pyarray(py), report: json(&report))
}
