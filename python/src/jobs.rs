//! The jobs. Each returns a dictionary of arrays, with its report as JSON.

use numpy::{Element, IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rsforest::internal::columns_for_choice;
use rsforest::{Classified, Real, Report, Smoothed, Smoother, Trace};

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

#[pyfunction]
pub fn smooth<'py>(
    graph: &Graph,
    y: Signals<'py>,
    strength: Strength<'_>,
    options: Options,
    part: Option<Part<'_>>,
) -> Outcome<'py> {
    match y {
        Signals::Single(y) => smooth_in(graph, &y, strength.smoother(), options, part),
        Signals::Double(y) => smooth_in(graph, &y, strength.smoother(), options, part),
    }
}

fn smooth_in<'py, T: Real + Element>(
    graph: &Graph,
    y: &PyReadonlyArray2<'py, T>,
    smoother: Smoother,
    options: Options,
    part: Option<Part<'_>>,
) -> Outcome<'py> {
    let (py, y, mut settings) = (y.py(), y.as_array(), options.settings()?);
    let exchange = Exchange::of(part, &mut settings);
    let Smoothed { values, standard_errors, report, .. } =
        job(py, settings, |settings| smoother.with_settings(settings).run(&graph.0, y))?;
    outcome!(py,
        values: values.into_pyarray(py),
        stderr: standard_errors.map(|errors| errors.into_pyarray(py)),
        sums: exchange.map(|exchange| exchange.take(py)),
        report: report.to_json().to_string(),
    )
}

/// The columns, of so many, that q is chosen on.
#[pyfunction]
pub fn choice_columns(columns: usize) -> Vec<usize> {
    columns_for_choice(columns)
}

/// The report's `choice`, without the run.
#[pyfunction]
pub fn choose_q(
    graph: &Graph,
    y: PyReadonlyArray2<'_, f64>,
    strength: Strength<'_>,
    options: Options,
) -> PyResult<String> {
    let (py, y, smoother, mut report) =
        (y.py(), y.as_array(), strength.smoother(), Report::default());
    let (_, choice, seconds) = job(py, options.settings()?, |settings| {
        smoother.with_settings(settings).choose(&graph.0, y)
    })?;
    report.add_choice(choice, seconds);
    Ok(report.to_json()["choice"].to_string())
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
    let report = result.to_json(labels.len()).to_string();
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
    outcome!(py, values: values.into_pyarray(py), report: report.to_json().to_string())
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
    let Trace { trace, standard_error, diagonal, forests, .. } =
        job(py, options.settings()?, |settings| {
            estimate(&smoother.with_settings(settings), &graph.0)
        })?;
    outcome!(py, trace: trace, stderr: standard_error, forests: forests, diagonal: diagonal.map(|diagonal| diagonal.into_pyarray(py)))
}
