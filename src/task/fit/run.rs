//! Takes a model's responses through the engine a panel at a time.

use std::time::Instant;

use ndarray::ArrayView2;

use super::fitted::{Draws, Fit};
use super::model::Model;
use super::responses::Fitter;
use crate::engine::model::posterior::{Estimates, Fitted};
use crate::engine::model::readings::{Data, column_name};
use crate::engine::model::vectors::matrix_of;
use crate::engine::pipeline::Panels;
use crate::engine::report::Report;
use crate::engine::run::Run;
use crate::engine::source::ColumnSource;
use crate::graph::Graph;
use crate::messages::counted;
use crate::{Boundary, Error, Result};

/// Takes the fit of some columns, with the position of the first.
pub type FitSink<'a> = dyn FnMut(usize, Fit) -> Result<()> + Send + 'a;

impl Model {
    /// Fits every column of `y`, which has one row for each node. Each gets its own q and coefficients.
    ///
    /// A single response that has no fit is an error. Among several, it gets NaN and an
    /// [`Estimates::failure`], so that the others are not lost.
    pub fn fit(&self, graph: &Graph, y: ArrayView2<'_, f64>) -> Result<Fit> {
        self.fit_from(graph, &y)
    }

    /// Fits responses that are read a panel at a time, such as a sparse matrix of counts.
    pub fn fit_from(&self, graph: &Graph, y: &dyn ColumnSource<f64>) -> Result<Fit> {
        let mut whole = None;
        let report = self.stream(graph, y, &mut |first, panel| {
            Fit::place(&mut whole, y.shape().1, first, panel);
            Ok(())
        })?;
        Ok(Fit { report, ..whole.expect("there is a response") })
    }

    /// Fits responses whose results need not fit in memory. Each panel of columns is handed to `write`
    /// with the position of its first.
    pub fn stream(
        &self,
        graph: &Graph,
        y: &dyn ColumnSource<f64>,
        write: &mut FitSink<'_>,
    ) -> Result<Report> {
        let (start, run) = (Instant::now(), self.run_on(graph)?);
        let data = self.data(graph, y)?;
        let mut report = Report { plan: None, ..Report::of(graph, y.shape().1, &run) };
        let mut responses = Vec::new();
        let mut take = |first: usize, panel: Fit| {
            report.add_fits(&panel.report);
            report.missing += panel.report.missing;
            report.unfilled += panel.link.iter().filter(|link| link.is_nan()).count();
            report.time_weight = panel.report.time_weight;
            if self.timing.is_none() || first == 0 {
                responses
                    .extend(panel.responses.iter().map(|fit| (fit.boundary, fit.failure.clone())));
            }
            write(first, panel)
        };
        run.install(|| match &self.timing {
            Some(timing) => self.fit_series(data, timing, &run, &mut take),
            None => self.fit_responses(data, &run, &mut take),
        })?;
        report.warnings = warnings(&responses, report.unfilled);
        report.seconds.solve = start.elapsed().as_secs_f64();
        Ok(report)
    }

    fn fit_responses(&self, data: Data<'_>, run: &Run, write: &mut FitSink<'_>) -> Result<()> {
        let (nodes, total) = data.y.shape();
        if nodes == 0 {
            return Err(Error::invalid("the graph has no nodes; give it some"));
        }
        let fitter = Fitter::new(data.graph, self.covariates.as_deref(), total, run)?;
        let (arranged, mut failures) = (&fitter.arranged, Vec::new());
        for columns in Panels::in_turn(total, fitter.panel).ranges() {
            let (outcomes, mut report) =
                fitter.fit(self.rules(), columns.clone(), &data.read(columns.clone())?)?;
            let mut fits = Vec::new();
            for (outcome, column) in outcomes.into_iter().zip(columns.clone()) {
                let name = column_name(data.names, column);
                match outcome.map_err(|failure| self.explain(failure, name)) {
                    Ok(fitted) => fits.push(fitted),
                    Err(error @ (Error::Cancelled | Error::MemoryLimit { .. })) => {
                        return Err(error);
                    }
                    Err(error) => {
                        fits.push(self.unfitted(nodes, &error));
                        failures.push(error);
                    }
                }
            }
            if failures.len() == total {
                return Err(failures.swap_remove(0));
            }
            let [link, stderr] = [0, 1].map(|which| {
                matrix_of([nodes, fits.len()], |node, column| {
                    let (fit, position) = (&fits[column], arranged.position_of(node));
                    let fitted = [&fit.link, &fit.stderr][which][position];
                    if fitter.is_described[position] { fitted } else { f64::NAN }
                })
            });
            report.missing = fits.iter().map(|fit| fit.estimates.missing).sum();
            let (responses, posteriors) =
                fits.into_iter().map(|fit| (fit.estimates, fit.posterior)).unzip();
            let draws = Some(Draws { arranged: arranged.clone(), posteriors, levels: None });
            let (model, first) = (self.clone(), columns.start);
            write(first, Fit { link, stderr, responses, report, model, first, draws })?;
        }
        Ok(())
    }

    fn unfitted(&self, nodes: usize, error: &Error) -> Fitted {
        let unknown = vec![f64::NAN; self.covariates.as_ref().map_or(0, |matrix| matrix.ncols())];
        let estimates = Estimates {
            q: f64::NAN,
            tau: f64::NAN,
            edf: f64::NAN,
            noise_sd: f64::NAN,
            coefficients: unknown.clone(),
            coefficient_stderr: unknown,
            failure: Some(error.to_string()),
            ..Estimates::default()
        };
        let link = vec![f64::NAN; nodes];
        Fitted { stderr: link.clone(), link, estimates, posterior: Default::default() }
    }
}

/// What a finished fit lacks, from the boundary and the failure of each response.
fn warnings(responses: &[(Option<Boundary>, Option<String>)], unfilled: usize) -> Vec<String> {
    let failures = Vec::from_iter(responses.iter().filter_map(|response| response.1.as_ref()));
    let mut warnings = Vec::new();
    if let Some(first) = failures.first() {
        let responses = counted(failures.len(), "response");
        warnings.push(format!("no fit for {responses}, left empty. The first: {first}"));
    } else if unfilled > 0 {
        let cause = "for lack of a covariate or of any reading in the component";
        warnings.push(format!("{} left empty, {cause}", counted(unfilled, "estimate")));
    }
    for (boundary, finding) in [
        (Boundary::Flat, "no clear pattern over the graph, so the fit is nearly flat"),
        (Boundary::Unsmoothed, "no clear noise, so the fit is hardly smoothed"),
    ] {
        let count = responses.iter().filter(|response| response.0 == Some(boundary)).count();
        let whose = (responses.len() > 1).then(|| format!(" of {}", counted(count, "response")));
        let whose = whose.unwrap_or_default();
        warnings.extend((count > 0).then(|| format!("the data{whose} show {finding}")));
    }
    warnings
}
