//! The report of a fit, and its printed summary.

use serde::Serialize;

use crate::command::console::Console;
use crate::command::report::{print_diagonal, print_notices, rounded};
use crate::engine::model::normal_quantile;
use crate::messages::{counted, printable, quoted};
use crate::{Estimates, Family, Report};

/// Of more responses than this, only the report has the estimates.
const LISTED_RESPONSES: usize = 5;

/// The keys of `--report`.
#[derive(Serialize)]
pub struct Summary<'a> {
    #[serde(flatten)]
    report: &'a Report,
    family: Family,
    #[serde(skip)]
    level: f64,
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
    pub fn new(
        family: Family,
        level: f64,
        report: &'a Report,
        names: &'a [String],
        covariates: &'a [String],
        all: &'a [Estimates],
    ) -> Self {
        let is_named = names.len() == all.len();
        let response = |(estimates, name): (_, &'a String)| Response {
            name: if is_named { name } else { "series" },
            estimates,
        };
        Self {
            report,
            family,
            level,
            covariates,
            responses: all.iter().zip(names).map(response).collect(),
        }
    }

    pub fn print(&self, console: &Console) {
        let report = self.report;
        print_notices(console, report, "q", false);
        for response in self.responses.iter().filter(|_| self.responses.len() <= LISTED_RESPONSES) {
            self.print_response(console, response);
        }
        if self.responses.len() > LISTED_RESPONSES {
            console.note("Each response's q and coefficients are in --report.");
        }
        print_diagonal(console, report, &[]);
        let steps = self.responses.iter().map(|own| own.estimates.steps).max().unwrap_or(0);
        let what = if report.time_weight.is_some() { "time" } else { "response" };
        console.note(format_args!(
            "Fitted {} on {}, with {}, in {:.3} s and up to {}.",
            counted(report.columns, what),
            counted(report.nodes, "node"),
            counted(report.missing, "missing reading"),
            report.seconds.solve,
            counted(steps, "Newton step")
        ));
    }

    fn print_response(&self, console: &Console, Response { name, estimates }: &Response<'_>) {
        if estimates.failure.is_some() {
            return;
        }
        let mut line = format!("{}: q = {}", quoted(name), rounded(estimates.q));
        if estimates.tau > 0.0 {
            line += &format!(", own effects of standard deviation {}", rounded(estimates.tau));
        }
        line += &format!(", {:.1} degrees of freedom", estimates.edf);
        if !self.family.is_of_counts() {
            line += &format!(", noise of standard deviation {}", rounded(estimates.noise_sd));
        }
        console.note(format_args!("{line}."));
        let (ratio_name, z) = (self.family.ratio_name(), normal_quantile(self.level));
        let width =
            self.covariates.iter().map(|name| printable(name).chars().count()).fold(9, usize::max);
        for (place, name) in self.covariates.iter().enumerate() {
            if place == 0 {
                let percent = (1e6 * self.level).round() / 1e4;
                let ratio = ratio_name.map(|name| format!("  {name} ({percent}% interval)"));
                console.note(format_args!(
                    "  {:width$}  {:>12}  {:>12}  {:>6}{}",
                    "covariate",
                    "coefficient",
                    "stderr",
                    "z",
                    ratio.unwrap_or_default()
                ));
            }
            let (value, error) =
                (estimates.coefficients[place], estimates.coefficient_stderr[place]);
            // Both go as far as the third digit of the standard error.
            let digits = 2.0 - error.log10().floor();
            let shown = |own: f64| {
                if (0.0..=8.0).contains(&digits) {
                    format!("{own:.*}", digits as usize)
                } else {
                    format!("{own:.4e}")
                }
            };
            let [ratio, low, high] = [0.0, -z, z].map(|side| rounded((value + side * error).exp()));
            let ratio = ratio_name.map(|_| format!("  {ratio:>10} ({low} to {high})"));
            console.note(format_args!(
                "  {:width$}  {:>12}  {:>12}  {:>6.1}{}",
                printable(name),
                shown(value),
                shown(error),
                value / error,
                ratio.unwrap_or_default()
            ));
        }
    }
}
