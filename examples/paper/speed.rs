//! Experiment 4: error against time, and the bias of α̂ against N.

use rayon::prelude::*;
use rsforest::ndarray::{Array2, s};
use rsforest::{Method, Smoother, Step};

use super::step_size::{Experiment, graphs};
use super::workloads::{Workload, relative_error};

/// The true error is measured on this many of the 16 columns.
const CHECKED_COLUMNS: usize = 4;

/// One run a point: the curves span decades, so the noise of a single timing does not show.
pub fn error_against_time(name: &str) -> Vec<String> {
    let workload = Workload::named(name);
    let (y, checked) = (workload.signals(16), s![.., ..CHECKED_COLUMNS]);
    let exact = workload
        .smoother()
        .tolerance(1e-6)
        .run(&workload.graph, y.slice(checked).mapv(f64::from).view())
        .unwrap()
        .values;
    let mut settings: Vec<_> = [2, 8, 32, 64]
        .map(|forests| ("forests", forests as f64, workload.smoother().forests(forests)))
        .into();
    for (label, method) in [("default", Method::Auto), ("cg", Method::Cg)] {
        settings.extend([0.5, 3e-2, 1e-3].map(|tolerance| {
            (label, tolerance, workload.smoother().method(method).tolerance(tolerance))
        }));
    }
    settings.extend([0.5, 3e-2, 1e-3].map(|tolerance| {
        ("residual", tolerance, workload.smoother().tolerance(tolerance).forests(8))
    }));
    let row = |(label, setting, smoother): (&str, f64, Smoother)| {
        let result = smoother.run(&workload.graph, y.view()).unwrap();
        let error = relative_error(result.values.slice(checked), exact.view());
        format!("{name},{label},{setting},{:.3},{error:.3e}", result.report.seconds.solve)
    };
    settings.into_iter().map(row).collect()
}

/// The bias of z̄ is the mean of z̄(α̂) − z̄(α*) over the same forests, since z̄(α*) has none.
pub fn alpha_bias() -> Vec<String> {
    const RUNS: u64 = 2000;
    let mut rows = Vec::new();
    for (name, graph) in graphs() {
        let experiment = Experiment::new(graph, 5 * RUNS);
        let Experiment { graph, y, exact, .. } = &experiment;
        let best = experiment.best_alpha();
        for forests in [2, 4, 8, 16, 32] {
            let run = |seed| {
                let smoother = Smoother::new(1.0).forests(forests).seed(seed);
                let adaptive = smoother
                    .clone()
                    .groups(forests)
                    .step(Step::Adaptive)
                    .run(graph, y.view())
                    .unwrap();
                let fixed =
                    smoother.groups(1).step(Step::Fixed(best)).run(graph, y.view()).unwrap();
                (adaptive.report.alpha.unwrap()[0], adaptive.values - fixed.values)
            };
            let (alphas, gaps): (Vec<_>, Vec<_>) = (0..RUNS).into_par_iter().map(run).unzip();
            let alphas = rsforest::ndarray::Array1::from(alphas);
            // The means of two halves are independent, so their product has no term from noise.
            let (first, second) = gaps.split_at(gaps.len() / 2);
            let mean = |gaps: &[Array2<f64>]| {
                gaps.iter().fold(Array2::<f64>::zeros(y.dim()), |sum, gap| sum + gap)
                    / gaps.len() as f64
            };
            let bias: f64 =
                ((mean(first) * mean(second)).sum().max(0.0) / exact.pow2().sum()).sqrt();
            let standard_error = alphas.std(1.0) / (RUNS as f64).sqrt();
            rows.push(format!(
                "{name},{forests},{best:.6},{:.6},{standard_error:.6},{bias:.3e}",
                alphas.mean().unwrap()
            ));
        }
    }
    rows
}
