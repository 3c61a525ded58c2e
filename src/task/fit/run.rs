//! Takes a model's responses through the engine a panel at a time.

use std::time::Instant;

use ndarray::ArrayView2;

use super::covariates::Covariates;
use super::fitted::Fit;
use super::model::Model;
use super::responses::Fitter;
use crate::engine::assemble::place_panel;
use crate::engine::model::readings::Data;
use crate::engine::pipeline::Panels;
use crate::engine::report::Report;
use crate::engine::run::Run;
use crate::engine::source::ColumnSource;
use crate::graph::Graph;
use crate::messages::counted;
use crate::{Boundary, Error, Estimates, Result};

/// Takes the fit of some columns, with the position of the first. The estimates of a series cover all its times so far.
pub type FitSink<'a> = dyn FnMut(usize, Fit) -> Result<()> + Send + 'a;

impl Model {
    /// Fits every column of `y`, which has one row for each node. Each gets its own q and coefficients.
    ///
    /// A single response that has no fit is an error. Among several, it gets NaN and an
    /// [`failure`](crate::Estimates::failure), so that the others are not lost.
    pub fn fit(&self, graph: &Graph, y: ArrayView2<'_, f64>) -> Result<Fit> {
        self.fit_from(graph, &y)
    }

    /// Fits responses that are read a panel at a time, such as a sparse matrix of counts.
    pub fn fit_from(&self, graph: &Graph, y: &dyn ColumnSource<f64>) -> Result<Fit> {
        let mut matrices = [None, None];
        let (mut posteriors, mut levels) = (Vec::new(), None);
        let (responses, report) = self.stream(graph, y, &mut |first, panel| {
            for (whole, part) in matrices.iter_mut().zip([panel.link, panel.stderr]) {
                place_panel(whole, y.shape().1, first, Some(part));
            }
            posteriors.extend(panel.posteriors);
            levels = panel.levels;
            Ok(())
        })?;
        let [link, stderr] = matrices.map(Option::unwrap_or_default);
        let model = self.clone();
        Ok(Fit { link, stderr, responses, report, model, first: 0, posteriors, levels })
    }

    /// Fits responses whose results need not fit in memory. Each panel of columns is handed to `write`
    /// with the position of its first. Returns the estimates of every response, and what was done.
    pub fn stream(
        &self,
        graph: &Graph,
        y: &dyn ColumnSource<f64>,
        write: &mut FitSink<'_>,
    ) -> Result<(Vec<Estimates>, Report)> {
        let (start, run) = (Instant::now(), self.run_on(graph)?);
        let data = self.data(graph, y)?;
        let mut report = Report { plan: None, ..Report::of(graph, y.shape().1, &run) };
        let mut responses = Vec::new();
        let mut take = |first: usize, panel: Fit| {
            report.add_fits(&panel.report);
            report.unfilled += panel.link.iter().filter(|link| link.is_nan()).count();
            report.time_weight = panel.report.time_weight;
            responses.truncate(if self.timing.is_some() { 0 } else { first });
            responses.extend_from_slice(&panel.responses);
            write(first, panel)
        };
        run.install(|| match &self.timing {
            Some(timing) => self.fit_series(data, timing, &run, &mut take),
            None => self.fit_responses(data, &run, &mut take),
        })?;
        report.missing = responses.iter().map(|response| response.missing).sum();
        report.warnings = warnings(&responses, report.unfilled);
        report.seconds.solve = start.elapsed().as_secs_f64();
        Ok((responses, report))
    }

    fn fit_responses(&self, data: Data<'_>, run: &Run, write: &mut FitSink<'_>) -> Result<()> {
        let (nodes, total) = data.y.shape();
        if nodes == 0 {
            return Err(Error::invalid("the graph has no nodes; give it some"));
        }
        let mut fitter = Fitter::new(self, data.graph, Covariates::of(self), total, run.clone())?;
        for columns in Panels::in_turn(total, fitter.panel).ranges() {
            let fit = fitter.fit(self.rules(), columns.start, &data.read(columns.clone())?)?;
            write(columns.start, fit)?;
        }
        Ok(())
    }
}

/// What a finished fit lacks, from the boundary and the failure of each response.
fn warnings(responses: &[Estimates], unfilled: usize) -> Vec<String> {
    let failures = Vec::from_iter(responses.iter().flat_map(|response| &response.failure));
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
        let count = responses.iter().filter(|response| response.boundary == Some(boundary)).count();
        let whose = (responses.len() > 1).then(|| format!(" of {}", counted(count, "response")));
        let whose = whose.unwrap_or_default();
        warnings.extend((count > 0).then(|| format!("the data{whose} show {finding}")));
    }
    warnings
}
