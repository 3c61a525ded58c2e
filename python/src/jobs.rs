//! The jobs. Each returns a dictionary of arrays, with its report as JSON.

use numpy::{Element, IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rsforest::internal::{Rank, columns_for_choice};
use rsforest::ndarray::s;
use rsforest::{
    Classified, Error, Largest, LogDet, Real, Settings, Significance, Smoothed, Smoother, Trace,
    Variance,
};

use crate::graph::Graph;
use crate::interrupt::job;
use crate::options::{Hold, Options, Strength};
use crate::outcome;
use crate::signals::{Signals, View};
use crate::sums::{Exchange, Part};

pub type Outcome<'py> = PyResult<Bound<'py, PyDict>>;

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

pub fn json(report: &impl serde::Serialize) -> String {
    serde_json::to_string(report).expect("a report has only text keys")
}

#[pyfunction]
pub fn smooth<'py>(
    py: Python<'py>,
    graph: &Graph,
    y: Signals<'py>,
    strength: Strength<'_>,
    options: Options,
) -> Outcome<'py> {
    let smoother = strength.smoother();
    with_view!(y, view => smooth_by(py, options, None, |settings| match view {
        View::Dense(y) => smoother.with_settings(settings).run(&graph.0, y),
        View::Sparse(y) => smoother.with_settings(settings).run_from(&graph.0, &y),
    }))
}

/// The `count` largest values of each column among the first nodes, as the arrays of a CSC matrix.
#[pyfunction]
pub fn largest<'py>(
    py: Python<'py>,
    graph: &Graph,
    y: Signals<'py>,
    strength: Strength<'_>,
    options: Options,
    count: usize,
    ranked_nodes: usize,
) -> Outcome<'py> {
    let smoother = strength.smoother();
    with_view!(y, view => {
        let mut largest = Largest::new(count);
        let report = job(py, options.run()?, |settings| {
            let (nodes, columns) = view.source().shape();
            let mut settings = settings;
            settings.reserved_bytes = largest.bytes(nodes, columns);
            smoother.with_settings(settings).stream(&graph.0, view.source(), &mut |_, panel| {
                largest.add(panel.values.slice(s![..ranked_nodes, ..]));
                Ok(())
            })
        })?;
        let (ends, rows, values) = largest.to_matrix().into_raw_storage();
        let [ends, rows] = [ends, rows].map(|indices| indices.into_pyarray(py));
        outcome!(py, values: values.into_pyarray(py), rows: rows, ends: ends, report: json(&report))
    })
}

/// The values, z, p and false discovery rates, column after column. `top` has the number of nodes to keep in
/// each, and the number to rank them among.
#[pyfunction]
pub fn significance<'py>(
    py: Python<'py>,
    graph: &Graph,
    y: Signals<'py>,
    strength: Strength<'_>,
    options: Options,
    nulls: usize,
    top: Option<(usize, usize)>,
) -> Outcome<'py> {
    let (smoother, mut nodes, mut rows) =
        (strength.smoother(), Vec::new(), [(); 4].map(|()| Vec::new()));
    let mut counts = Vec::new();
    let mut keep = |_, found: Significance| {
        let ranked = top.map(|(count, among)| found.ranked(count, among));
        for (row, values) in rows.iter_mut().zip([&found.values, &found.z, &found.p, &found.fdr]) {
            match &ranked {
                Some(ranked) => row.extend(ranked.iter().map(|&node| values[node as usize])),
                None => row.extend(values),
            }
        }
        counts.extend(ranked.as_ref().map(Vec::len));
        nodes.extend(ranked.into_iter().flatten());
        Ok(())
    };
    let report = with_view!(y, view => job(py, options.run()?, |settings| {
        smoother.with_settings(settings).significance(&graph.0, view.source(), nulls, &mut keep)
    }))?;
    let [values, z, p, fdr] = rows.map(|row| row.into_pyarray(py));
    outcome!(py, values: values, z: z, p: p, fdr: fdr, rows: nodes.into_pyarray(py), counts: counts, report: json(&report))
}

fn smooth_by<'py, T: Real + Element>(
    py: Python<'py>,
    options: Options,
    part: Option<Part<'_>>,
    work: impl FnOnce(Settings) -> rsforest::Result<Smoothed<T>> + Send,
) -> Outcome<'py> {
    let mut run = options.run()?;
    let (exchange, tolerance) = (Exchange::of(part, &mut run.settings), run.settings.tolerance);
    let Smoothed { values, standard_errors, leave_one_out, report, .. } = job(py, run, work)?;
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
        job(py, options.run()?, |settings| {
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
        py: Python<'py>,
        y: Signals<'py>,
        options: Options,
        part: Option<Part<'_>>,
    ) -> Outcome<'py> {
        with_view!(y, view => smooth_by(py, options, part, |settings| match view {
            View::Dense(y) => self.0.apply_with(y, |own| *own = settings),
            View::Sparse(_) => Err(Error::Invalid("a prepared job takes dense blocks".into())),
        }))
    }
}

/// What each column is ranked by, for the sample that q is chosen on.
#[pyfunction]
pub fn column_ranks(py: Python<'_>, graph: &Graph, y: Signals<'_>) -> PyResult<Vec<Rank>> {
    with_view!(y, view => job(py, Settings::default(), |_| match view {
        View::Dense(y) => Ok(rsforest::internal::column_ranks(&graph.0, y)),
        View::Sparse(_) => Err(Error::Invalid("only dense blocks are ranked".into())),
    }))
}

/// The columns of that sample.
#[pyfunction]
pub fn choice_columns(ranks: Vec<Rank>) -> Vec<usize> {
    columns_for_choice(&ranks)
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
    job(py, options.run()?, |settings| smoother.with_settings(settings).choose_q(&graph.0, y))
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
) -> Outcome<'py> {
    let (py, labels, classifier, mut run) =
        (classes.py(), given(&classes), hold.classifier()?, options.run()?);
    let exchange = Exchange::of(part, &mut run.settings);
    let result =
        job(py, run, |settings| classifier.with_settings(settings).run(&graph.0, &labels))?;
    classified(py, result, exchange.map(|exchange| exchange.take(py)))
}

#[pyfunction]
pub fn classify_with_features<'py>(
    graph: &Graph,
    classes: PyReadonlyArray1<'py, i64>,
    features: Signals<'py>,
    hold: Hold,
    options: Options,
) -> Outcome<'py> {
    let (py, labels, classifier) = (classes.py(), given(&classes), hold.classifier()?);
    let result = with_view!(features, view => job(py, options.run()?, |settings| {
        classifier.with_settings(settings).run_with_features(&graph.0, &labels, view.source())
    }));
    classified(py, result?, None::<bool>)
}

fn classified<'py>(
    py: Python<'py>,
    result: Classified,
    sums: impl IntoPyObject<'py>,
) -> Outcome<'py> {
    let report = json(&result);
    let Classified { classes, confidence, scores, probabilities, standard_errors, .. } = result;
    outcome!(py,
        classes: Vec::from_iter(classes.into_iter().map(|class| class.map_or(-1, i64::from))).into_pyarray(py),
        confidence: confidence.into_pyarray(py),
        probabilities: probabilities.map(|chances| chances.into_pyarray(py)),
        scores: scores.map(|scores| scores.into_pyarray(py)),
        stderr: standard_errors.map(|errors| errors.into_pyarray(py)),
        sums: sums,
        report: report,
    )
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
        job(py, options.run()?, |settings| estimate(&smoother.with_settings(settings), &graph.0))?;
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
        job(py, options.run()?, |settings| smoother.with_settings(settings).logdet(&graph.0))?;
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
    let Variance { values, standard_errors, report, .. } = job(py, options.run()?, |settings| {
        smoother.with_settings(settings).posterior_variance(&graph.0)
    })?;
    outcome!(py, values: values.into_pyarray(py), stderr: standard_errors.into_pyarray(py), report: json(&report))
}
