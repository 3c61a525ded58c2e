//! The report as JSON, with the keys that the command and the Python package promise.

use serde_json::{Value, json};

use super::classify::classifier::Classified;
use crate::engine::report::{Choice, Report, Seconds, Trial};

impl Report {
    #[doc(hidden)]
    pub fn to_json(&self) -> Value {
        let Seconds { solve, sampling, part_means, reduction, steps } = self.seconds;
        json!({
            "nodes": self.nodes,
            "edges": self.edges,
            "columns": self.columns,
            "method": self.method.name(),
            "plan": self.plan(),
            "levels": self.levels,
            "forests": self.forests,
            "groups": self.groups,
            "sampler": self.sampler,
            "seed": self.seed,
            "estimator": self.estimator.map(|estimator| estimator.name()),
            "step": self.step.map(|step| step.to_string()),
            "alpha": self.alpha,
            "laplacian_passes": self.laplacian_passes,
            "unbiased": self.unbiased,
            "error_estimate": self.error_estimate,
            "column_errors": self.column_errors,
            "missing": self.missing,
            "unfilled": self.unfilled,
            "choice": self.choice.as_ref().map(choice),
            "seconds": { "solve": solve },
            "solve_seconds": { "sampling": sampling, "part_means": part_means, "reduction": reduction, "steps": steps },
        })
    }
}

impl Classified {
    /// The report, with the keys of a classification from so many labels.
    #[doc(hidden)]
    pub fn to_json(&self, labelled: usize) -> Value {
        let mut json = self.report.to_json();
        (json["mu"], json["sigma"], json["labelled"]) =
            (self.mu.into(), self.sigma.into(), labelled.into());
        (json["unreachable"], json["distant"]) = (self.unreachable.into(), self.distant.into());
        json["settled"] = self.settled.into();
        json
    }
}

fn choice(Choice { value, criterion, noise_sd, curve }: &Choice) -> Value {
    let trial = |Trial { value, score, trace }: &Trial| json!({ "value": value, "score": score, "trace": trace });
    json!({ "value": value, "criterion": criterion, "noise_sd": noise_sd, "curve": Vec::from_iter(curve.iter().map(trial)) })
}
