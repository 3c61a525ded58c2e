//! A smoothing in which each column has a q of its own at every node.

use std::sync::{Arc, OnceLock};

use ndarray::{Array2, ArrayView2, s};

use super::prepared::PreparedProblem;
use super::report::Report;
use super::run::Run;
use super::smoothed::{Smoothed, gathered};
use crate::Result;
use crate::forest::OwnedQ;
use crate::kernel::{Float, parallel};
use crate::solve::{PreparedGraph, Workload, least_bytes};

/// A column's solver may take this many times the memory of the leanest.
const MEMORY_FACTOR: u64 = 40;

/// The columns share what is known of the graph, and each has a solver of its own.
pub struct PerValue {
    pub graph: Arc<PreparedGraph>,
    /// One row for each node, and one column for each signal of the job.
    pub q: Arc<Array2<f64>>,
    pub workload: Workload,
}

impl PerValue {
    pub fn smooth<T: Float>(&self, y: ArrayView2<'_, T>, run: &Run) -> Result<Smoothed<T>> {
        let memory =
            self.workload.memory.min(MEMORY_FACTOR * least_bytes(self.graph.graph(), 1)).max(1);
        let workload = Workload { columns: 1, repeats: 1, memory, ..self.workload };
        let results = Vec::from_iter((0..y.ncols()).map(|_| OnceLock::new()));
        let at_once = if run.goal.budget().is_some() { 1 } else { self.workload.memory / memory };
        parallel::run_nested(y.ncols(), at_once.max(1) as usize, &|column| {
            let run = run.at_column(run.first_column + column).silent_if(y.ncols() > 1);
            let q = OwnedQ::PerNode(Arc::new(self.q.column(run.first_column).to_vec()));
            let problem = PreparedProblem::new(self.graph.clone(), Some(q), workload, None);
            results[column].get_or_init(|| problem.smooth(y.slice(s![.., column..=column]), &run));
        });
        gathered(y.dim(), |write| {
            let mut report = Report::default();
            for (column, result) in results.into_iter().filter_map(OnceLock::into_inner).enumerate()
            {
                let result = result?;
                report.extend(&result.report);
                write(column, result)?;
            }
            Ok(report)
        })
    }
}
