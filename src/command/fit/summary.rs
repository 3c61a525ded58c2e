//! The report of a fit, and its printed summary.

use serde::Serialize;

use crate::command::console::Console;
use crate::command::report::{print_diagonal, print_notices, rounded};
use crate::engine::model::normal_quantile;
use crate::io::Signals;
use crate::messages::{counted, printable, quoted};
use crate::{Estimates, Family, Model, Report};

/// Of more responses than this, only the report has the estimates.
const LISTED_RESPONSES: usize = 5;

/// The keys of `--report`.
#[derive(Serialize)]
pub struct Summary<'a> {
    #[serde(flatten)]
    report: &'a Report,
    family: Family,
    covariates: &'a [String],
    responses: Vec<Response<'a>>,
}

#[derive(Serialize)]
struct Response<'a> {
    name: &'a str,
    #[serde(flatten)]
    estimates: &'a Estimates,
}

impl<'a> Summary<'a> {
    pub fn new(model: &'a Model, report: &'a Report, y: &'a Signals, all: &'a [Estimates]) -> Self {
        let names = y.long.as_ref().map_or(&y.names[..], |form| std::slice::from_ref(&form.value));
        let is_named = names.len() == all.len();
        let response = |(estimates, name): (_, &'a String)| Response {
            name: if is_named { name } else { "series" },
            estimates,
        };
        let responses = all.iter().zip(names).map(response).collect();
        Self { report, family: model.family, covariates: &model.covariate_names, responses }
    }

    /// Prints the estimates, with intervals at this `level`.
    pub fn print(&self, level: f64, console: &Console) {
        let report = self.report;
        print_notices(console, report, "q", false);
        if self.responses.len() > LISTED_RESPONSES {
            console.note("Each response's q and coefficients are in --report.");
        } else {
            let fitted =
                self.responses.iter().filter(|response| response.estimates.failure.is_none());
            fitted.for_each(|response| self.print_response(response, level, console));
        }
        print_diagonal(console, report, &[]);
        let steps = self.responses.iter().map(|response| response.estimates.steps).max();
        let what = if report.time_weight.is_some() { "time" } else { "response" };
        console.note(format_args!(
            "Fitted {} on {}, with {}, in {:.3} s and up to {}.",
            counted(report.columns, what),
            counted(report.nodes, "node"),
            counted(report.missing, "missing reading"),
            report.seconds.solve,
            counted(steps.unwrap_or(0), "Newton step")
        ));
    }

    fn print_response(&self, response: &Response<'_>, level: f64, console: &Console) {
        let Response { name, estimates } = response;
        let mut line = format!("{}: q = {}", quoted(name), rounded(estimates.q));
        if estimates.tau > 0.0 {
            line += &format!(", own effects of standard deviation {}", rounded(estimates.tau));
        }
        line += &format!(", {:.1} degrees of freedom", estimates.edf);
        if !self.family.is_of_counts() {
            line += &format!(", noise of standard deviation {}", rounded(estimates.noise_sd));
        }
        console.note(format_args!("{line}."));
        let (ratio_name, z) = (self.family.ratio_name(), normal_quantile(level));
        let names = self.covariates.iter().map(|name| printable(name));
        let width = names.clone().map(|name| name.chars().count()).fold(9, usize::max);
        let print_row = |[name, value, error, z]: [&str; 4], ratio: Option<String>| {
            let ratio = ratio.unwrap_or_default();
            console.note(format_args!("  {name:width$}  {value:>12}  {error:>12}  {z:>6}{ratio}"));
        };
        if !self.covariates.is_empty() {
            let percent = (1e6 * level).round() / 1e4;
            let ratio = ratio_name.map(|name| format!("  {name} ({percent}% interval)"));
            print_row(["covariate", "coefficient", "stderr", "z"], ratio);
        }
        for (place, name) in names.enumerate() {
            let value = estimates.coefficients[place];
            let error = estimates.coefficient_stderr[place];
            // Both go as far as the third digit of the standard error.
            let digits = 2.0 - error.log10().floor();
            let shown = |number: f64| match digits {
                0.0..=8.0 => format!("{number:.*}", digits as usize),
                _ => format!("{number:.4e}"),
            };
            let [ratio, low, high] = [0.0, -z, z].map(|side| rounded((value + side * error).exp()));
            let ratio = ratio_name.map(|_| format!("  {ratio:>10} ({low} to {high})"));
            let score = format!("{:.1}", value / error);
            print_row([&name, &shown(value), &shown(error), &score], ratio);
        }
    }
}
