//! The jobs. Each returns a dictionary of arrays, with its report.

use ndarray::s;
use numpy::{Element, IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use super::graph::Graph;
use super::interrupt::beside;
use super::keywords::Keywords;
use super::signals::{Matrix, Signals, dense, with_source};
use super::sums::{Part, run_part};
use super::{Outcome, outcome};
use crate::load::class_columns::class_columns;
use crate::task::classify::hold::Hold;
use crate::task::smooth::choose_q::{Rank, columns_for_choice, ranks};
use crate::{
    Classified, Classifier, Error, Hops, Inputs, Largest, LogDet, Precision, Real, Significance,
    Smoothed, Smoother, Trace, Variance,
};

/// A report as the dictionaries and lists of its JSON, in which a number that is not finite is None.
pub fn json<'py>(py: Python<'py>, report: &impl serde::Serialize) -> PyResult<Bound<'py, PyAny>> {
    Ok(pythonize::pythonize(py, &serde_json::json!(report))?)
}

#[pyfunction]
pub fn smooth<'py>(graph: &Graph, y: Signals<'py>, keywords: Keywords<'py>) -> Outcome<'py> {
    with_source!(y, y => {
        smoothed(keywords.py(), keywords.run_smoother(|smoother| smoother.run_from(&graph.0, y))?)
    })
}

/// Each of some hops, as hops × rows × columns.
#[pyfunction]
pub fn hops<'py>(
    graph: &Graph,
    y: Signals<'py>,
    keywords: Keywords<'py>,
    counts: Vec<usize>,
    rows: Option<PyReadonlyArray1<'py, u32>>,
) -> Outcome<'py> {
    let (py, rows) = (keywords.py(), rows.map(|rows| rows.as_array().to_vec()));
    let hops = Hops { rows, ..Hops::new(keywords.fill()?, counts) };
    let with = |options| Hops { options, ..hops };
    match &y {
        Signals::Single(matrix) if keywords.options()?.precision == Some(Precision::F16) => {
            let y = &*matrix.source()?;
            let (values, report) = keywords.run(|options| with(options).run_half(&graph.0, y))?;
            outcome!(py, values: values.into_pyarray(py), report: json(py, &report)?)
        }
        _ => with_source!(y, y => {
            let (values, report) = keywords.run(|options| with(options).run(&graph.0, y))?;
            outcome!(py, values: values.into_pyarray(py), report: json(py, &report)?)
        }),
    }
}

/// The `count` largest values of each column among the first nodes, column after column, from the largest.
#[pyfunction]
pub fn largest<'py>(
    graph: &Graph,
    y: Signals<'py>,
    keywords: Keywords<'py>,
    count: usize,
    ranked_nodes: usize,
) -> Outcome<'py> {
    let py = keywords.py();
    with_source!(y, y => {
        let mut largest = Largest::new(count);
        let report = keywords.run_smoother(|mut smoother| {
            let (nodes, columns) = y.shape();
            smoother.options.host.reserve(&graph.0, largest.bytes(nodes, columns));
            smoother.stream(&graph.0, y, &mut |_, panel| {
                largest.add(panel.values.slice(s![..ranked_nodes, ..]));
                Ok(())
            })
        })?;
        let counts = Vec::from_iter(largest.columns().iter().map(Vec::len));
        let (rows, values): (Vec<_>, Vec<_>) = largest.columns().iter().flatten().copied().unzip();
        outcome!(py, values: values.into_pyarray(py), rows: rows.into_pyarray(py), counts: counts, report: json(py, &report)?)
    })
}

/// The values, z, p and false discovery rates, column after column. `top` has the number of nodes to keep in
/// each, and the number to rank them among.
#[pyfunction]
pub fn significance<'py>(
    graph: &Graph,
    y: Signals<'py>,
    keywords: Keywords<'py>,
    nulls: usize,
    top: Option<(usize, usize)>,
) -> Outcome<'py> {
    let (py, mut nodes, mut counts) = (keywords.py(), Vec::new(), Vec::new());
    let mut rows = [(); 4].map(|()| Vec::new());
    let mut keep = |_, found: Significance| {
        let every_node = || (0..found.z.len() as u32).collect();
        let kept = top.map_or_else(every_node, |(count, among)| found.ranked(count, among));
        for (row, values) in rows.iter_mut().zip([&found.values, &found.z, &found.p, &found.fdr]) {
            row.extend(kept.iter().map(|&node| values[node as usize]));
        }
        counts.push(kept.len());
        nodes.extend(top.map_or(Vec::new(), |_| kept));
        Ok(())
    };
    let report = with_source!(y, y => keywords.run_smoother(|smoother| {
        smoother.significance(&graph.0, y, nulls, &mut keep)
    }))?;
    let [values, z, p, fdr] = rows.map(|row| row.into_pyarray(py));
    outcome!(py, values: values, z: z, p: p, fdr: fdr, rows: nodes.into_pyarray(py), counts: counts, report: json(py, &report)?)
}

fn smoothed<T: Real + Element>(py: Python<'_>, result: Smoothed<T>) -> Outcome<'_> {
    let Smoothed { values, standard_errors, leave_one_out, report, .. } = result;
    outcome!(py,
        values: leave_one_out.unwrap_or(values).into_pyarray(py),
        stderr: standard_errors.map(|errors| errors.into_pyarray(py)),
        report: json(py, &report)?,
    )
}

/// A smoothing that has been set up.
#[pyclass(frozen, module = "rsforest._native")]
pub struct Prepared(rsforest::Prepared);

#[pymethods]
impl Prepared {
    /// With `columns`, it is for the blocks of one job of so many.
    #[new]
    fn new(graph: &Graph, keywords: Keywords<'_>, columns: Option<usize>) -> PyResult<Self> {
        let prepared = keywords.run_smoother(|smoother| match columns {
            Some(columns) => smoother.prepare_for(&graph.0, columns),
            None => smoother.prepare(&graph.0),
        });
        prepared.map(Self)
    }

    #[getter]
    fn plan(&self) -> Option<&'static str> {
        self.0.plan()
    }

    fn smooth<'py>(
        &self,
        y: Signals<'py>,
        keywords: Keywords<'py>,
        part: Option<Part<'_>>,
    ) -> Outcome<'py> {
        with_source!(y, y => {
            run_part(&keywords, part, |options| self.0.apply_with(y, options), smoothed)
        })
    }
}

/// What each column is ranked by, for the sample that q is chosen on.
#[pyfunction]
pub fn column_ranks(py: Python<'_>, graph: &Graph, y: Signals<'_>) -> PyResult<Vec<Rank>> {
    with_source!(y, y => beside(py, || Ok(ranks(&graph.0, dense(y)?))))
}

/// The columns of that sample.
#[pyfunction]
pub fn choice_columns(ranks: Vec<Rank>) -> Vec<usize> {
    columns_for_choice(&ranks)
}

/// The report's `choice`, without the run.
#[pyfunction]
pub fn choose_q<'py>(graph: &Graph, y: Matrix<'_, f64>, keywords: Keywords<'py>) -> Outcome<'py> {
    let y = &*y.source()?;
    let choice = keywords.run_smoother(|smoother| smoother.choose_q(&graph.0, dense(y)?))?;
    Ok(json(keywords.py(), &choice)?.cast_into()?)
}

/// `classes` has the class of each node, or a negative number. `features` may be predictions, as the keywords say.
#[pyfunction]
pub fn classify<'py>(
    graph: &Graph,
    classes: PyReadonlyArray1<'py, i64>,
    features: Option<Signals<'py>>,
    keywords: Keywords<'py>,
    part: Option<Part<'_>>,
) -> Outcome<'py> {
    let as_label = |(node, &class): (u32, &i64)| Some((node, class.try_into().ok()?));
    let labels = Vec::from_iter((0..).zip(classes.as_array()).filter_map(as_label));
    let classifier = Classifier {
        hold: Hold {
            no_balance: keywords.get::<Option<bool>>("balance")? == Some(false),
            ..keywords.fill()?
        },
        keeps_scores: keywords.get("scores")?,
        keeps_probabilities: keywords.get("probabilities")?,
        validation: keywords.get::<Option<Vec<_>>>("validation")?.map(Into::into),
        names: keywords.get("names")?,
        ..Classifier::default()
    };
    let with = |options| Classifier { options, ..classifier };
    let Some(features) = features else {
        let spread = |options| with(options).run(&graph.0, &labels);
        return run_part(&keywords, part, spread, classified);
    };
    let are_predictions = keywords.get("are_predictions")?;
    let names: Option<Vec<String>> = keywords.get("column_names")?;
    let result = with_source!(features, source => keywords.run(|options| {
        let classifier = with(options);
        if are_predictions {
            let columns = class_columns(names.as_deref(), source.shape().1, &classifier.names);
            let columns = columns.map_err(Error::invalid)?;
            classifier.run_with(&graph.0, &labels, Inputs::Predictions(source, &columns))
        } else {
            classifier.run_with_features(&graph.0, &labels, source)
        }
    }))?;
    classified(keywords.py(), result)
}

fn classified(py: Python<'_>, result: Classified) -> Outcome<'_> {
    let report = json(py, &result)?;
    let Classified { classes, confidence, scores, probabilities, standard_errors, .. } = result;
    outcome!(py,
        classes: Vec::from_iter(classes.into_iter().map(|class| class.map_or(-1, i64::from))).into_pyarray(py),
        confidence: confidence.into_pyarray(py),
        probabilities: probabilities.map(|chances| chances.into_pyarray(py)),
        scores: scores.map(|scores| scores.into_pyarray(py)),
        stderr: standard_errors.map(|errors| errors.into_pyarray(py)),
        report: report,
    )
}

#[pyfunction]
pub fn trace<'py>(graph: &Graph, keywords: Keywords<'py>, diagonal: bool) -> Outcome<'py> {
    let (py, estimate) =
        (keywords.py(), if diagonal { Smoother::diagonal } else { Smoother::trace });
    let Trace { trace, standard_error, diagonal, diagonal_errors, forests, method, .. } =
        keywords.run_smoother(|smoother| estimate(&smoother, &graph.0))?;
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
pub fn logdet<'py>(graph: &Graph, keywords: Keywords<'py>) -> Outcome<'py> {
    let LogDet { logdet, standard_error, forests, method, .. } =
        keywords.run_smoother(|smoother| smoother.logdet(&graph.0))?;
    outcome!(keywords.py(), logdet: logdet, stderr: standard_error, forests: forests, method: method)
}

#[pyfunction]
pub fn variance<'py>(graph: &Graph, keywords: Keywords<'py>) -> Outcome<'py> {
    let py = keywords.py();
    let Variance { values, standard_errors, report, .. } =
        keywords.run_smoother(|smoother| smoother.posterior_variance(&graph.0))?;
    outcome!(py, variance: values.into_pyarray(py), stderr: standard_errors.into_pyarray(py), report: json(py, &report)?)
}
