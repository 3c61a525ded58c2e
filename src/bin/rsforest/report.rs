//! The summary line and the JSON report of a run.

use std::io::Write;
use std::path::PathBuf;
use std::time::Instant;

use rsforest::internal::AtomicFile;
use rsforest::internal::io::counted;
use rsforest::{Error, Report, Result};
use serde_json::{Value, json};

/// Times a command's reading and writing, and writes its report.
pub struct Reporter {
    file: Option<AtomicFile>,
    lap: Instant,
    load: f64,
}

impl Reporter {
    /// Opens the file now, so that a bad path is found before the work.
    pub fn start(path: Option<&PathBuf>) -> Result<Self> {
        let file = path.map(|path| AtomicFile::create(path)).transpose()?;
        Ok(Self { file, lap: Instant::now(), load: 0.0 })
    }

    pub fn loaded(&mut self) {
        self.load = self.lap.elapsed().as_secs_f64();
        self.lap = Instant::now();
    }

    /// Writes the report with the command's own keys, and returns the summary line.
    pub fn finish(self, report: &Report, own_keys: Value) -> Result<String> {
        let seconds = report.seconds;
        let write = (self.lap.elapsed().as_secs_f64() - seconds.solve).max(0.0);
        let mut json = json!({
            "nodes": report.nodes,
            "edges": report.edges,
            "columns": report.columns,
            "method": report.method.name(),
            "plan": report.plan(),
        "levels": report.levels,
        "forests": report.forests,
            "sampler": report.sampler,
            "seed": report.seed,
            "step": report.step.map(|step| step.to_string()),
            "alpha": report.alpha,
            "laplacian_passes": report.laplacian_passes,
            "unbiased": report.unbiased,
            "error_estimate": report.error_estimate,
            "column_errors": report.column_errors,
            "threads": rayon::current_num_threads(),
            "seconds": { "load": self.load, "solve": seconds.solve, "write": write },
            "solve_seconds": phases(report),
        "peak_memory_bytes": rsforest::internal::memory::peak(),
        });
        for (key, value) in own_keys.as_object().into_iter().flatten() {
            json[key] = value.clone();
        }
        if let Some(file) = self.file {
            let written = file.file().write_all(format!("{json:#}\n").as_bytes());
            written
                .map_err(|error| Error::Invalid(format!("{}: {error}", file.path().display())))?;
            file.commit()?;
        }
        Ok(summary(report))
    }
}

pub fn phases(report: &Report) -> Value {
    let rsforest::Seconds { sampling, part_means, reduction, steps, .. } = report.seconds;
    json!({ "sampling": sampling, "part_means": part_means, "reduction": reduction, "steps": steps })
}

fn summary(report: &Report) -> String {
    let passes = format!("{} over the graph", counted(report.laplacian_passes as u64, "pass"));
    let work = match report.forests {
        0 if !report.levels.is_empty() => {
            format!("{} and {passes}", counted(report.levels.len() as u64, "coarse level"))
        }
        0 => passes,
        forests => format!("{} and {passes}", counted(forests as u64, "forest")),
    };
    let error = match (report.error_estimate, report.step) {
        (None, _) => "no error estimate from a single group".into(),
        (Some(error), None) => format!("relative error at most {error:.1e}"),
        (Some(error), Some(_)) => format!("relative error about {error:.1e}"),
    };
    format!("in {:.3} s with {work}; {error}", report.seconds.solve)
}
