//! What a run says of itself, from its report.

use crate::command::console::Console;
use crate::engine::hops::PLAN;
use crate::engine::shard::Shard;
use crate::messages::counted;
use crate::terms::to_three_digits;
use crate::{Outlier, Report};

const LISTED_OUTLIERS: usize = 5;
/// Below this many standard deviations, only the first outlier is listed.
const STRIKING_SCORE: f64 = 3.0;

/// Tells that a run has written its sums, in place of a result.
pub fn print_shard(console: &Console, report: &Report, shard: Shard) {
    let (forests, seconds) = (report.forests, report.seconds.solve);
    console.note(format_args!("Wrote shard {shard} of {forests} forests, in {seconds:.3} s."));
}

/// Tells of the choice of `name`, and of what `--stderr` holds if that is no standard error.
pub fn print_notices(console: &Console, report: &Report, name: &str, has_errors: bool) {
    if let Some(choice) = &report.choice {
        let how = match (choice.criterion, choice.noise_sd) {
            (_, Some(deviation)) => {
                format!("SURE, for noise of standard deviation {}", rounded(deviation))
            }
            ("gcv", _) => "generalised cross-validation".into(),
            (other, _) => other.into(),
        };
        let tried = counted(choice.curve.len(), "value");
        let mut line = format!("Chose {name} = {:?} by {how}, of {tried} tried", choice.value);
        if choice.is_at_an_end() && name == "q" {
            line += "; it is at the end of their range, so look at the curve in --report";
        }
        console.note(line + ".");
    }
    if let Some(weight) = report.time_weight {
        console.note(format_args!("The time weight is {weight:?}."));
    }
    if has_errors && report.step.is_none() {
        console.note("A run by accuracy has no sampling error, so --stderr holds a bound on each value's error.");
    } else if has_errors && report.groups < 8 {
        console.note(format_args!(
            "Standard errors from {} groups are rough; use at least 16 forests and groups.",
            report.groups
        ));
    }
}

/// To three digits.
pub fn rounded(value: f64) -> String {
    format!("{:?}", to_three_digits(value))
}

/// Tells how right the diagonal is, and names the values that disagree most with their neighbours.
pub fn print_diagonal(console: &Console, report: &Report, columns: &[String]) {
    if let Some(diagonal) = report.diagonal {
        let source = format!("the {} of {}", diagonal.method, counted(diagonal.forests, "forest"));
        console.note(match diagonal.error {
            _ if diagonal.exact => "The diagonal is exact, from a Cholesky factor.".into(),
            Some(error) => format!(
                "The diagonal is from {source}, with a relative standard error of {error:.1e}."
            ),
            None => format!("The diagonal is from {source}."),
        });
    }
    let outliers = report.outliers.as_deref().unwrap_or_default();
    let is_striking = |outlier: &&Outlier| outlier.score.abs() >= STRIKING_SCORE;
    let striking = outliers.iter().take(LISTED_OUTLIERS).filter(is_striking).count();
    if !outliers.is_empty() {
        console.note("Furthest from what the other nodes predict, in standard deviations:");
    }
    let within = if report.time_weight.is_some() { "at" } else { "in" };
    for Outlier { score, id, column, value, prediction, .. } in
        outliers.iter().take(striking.max(1))
    {
        // Enough decimals to show the difference, whatever the offset.
        let digits = (1.0 - (value - prediction).abs().log10().floor()).clamp(0.0, 20.0) as usize;
        console.note(format_args!(
            "  {score:+.1}  {id} {within} {}: {value:.digits$}, not {prediction:.digits$}",
            columns[*column]
        ));
    }
}

/// The time and the work of a run, and its error.
pub fn summary(report: &Report) -> String {
    let passes = format!("{} over the graph", counted(report.laplacian_passes, "pass"));
    let work = match report.forests {
        0 if !report.levels.is_empty() => {
            format!("{} and {passes}", counted(report.levels.len(), "coarse level"))
        }
        0 if report.plan() == "direct" => format!("a Cholesky factor and {passes}"),
        0 => passes,
        forests => format!("{} and {passes}", counted(forests, "forest")),
    };
    let (work, is_by_hops) =
        (format!("in {:.3} s with {work}", report.seconds.solve), report.plan() == PLAN);
    let how = if report.step.is_some() { "about" } else { "at most" };
    let error = match (report.error_estimate, report.error_of_variation) {
        // A model's hops approximate nothing.
        _ if is_by_hops && !report.unbiased => return work,
        _ if is_by_hops => "exact up to rounding".into(),
        (None, _) if report.step.is_none() => {
            "the weights span too much for a bound on the error".into()
        }
        (None, _) => "no error estimate from a single group".into(),
        (_, Some(error)) if error.is_finite() => {
            let bound = report.error_bound.map(|bound| format!(", and at most {bound:.1e}"));
            format!("error {how} {error:.1e} of the variation{}", bound.unwrap_or_default())
        }
        (Some(error), Some(_)) => {
            format!("relative error {how} {error:.1e}, which may exceed the variation")
        }
        (Some(error), None) => format!("relative error {how} {error:.1e}"),
    };
    format!("{work}; {error}")
}
