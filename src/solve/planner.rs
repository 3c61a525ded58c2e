//! Chooses the method that is predicted to be the fastest within the memory. Nothing else chooses.

use super::cost::{CostModel, Workload};
use super::method::{Method, Role};
use super::methods::{MethodId, leanest};
use crate::kernel::Span;
use crate::monitor::Monitor;
use crate::{Error, Result};

/// A step under scattered gaps, with their error bound, takes this many times as long as one without.
const SCATTERED_GAPS_COST: f64 = 2.0;
/// For up to so many columns, `f32` saves less than it costs to build a method a second time.
const FEW_COLUMNS: usize = 4;

/// What the planner predicted for one method. The times are those of a typical machine with two cores.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Candidate {
    /// The name of the method, as [`Report::plan`](crate::Report::plan) gives it.
    pub plan: &'static str,
    /// The predicted time for all columns. There is none for a method that does not fit the memory, does not suit
    /// the problem, or was ruled out before its costly analysis.
    pub seconds: Option<f64>,
    /// The predicted memory with one tile of columns, or a lower bound on that if it has no time.
    pub bytes: u64,
}

/// A method, and its precision.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Strategy {
    pub method: MethodId,
    pub is_single: bool,
}

/// The planner's choice.
#[derive(Debug)]
pub struct Plan {
    /// What every column begins with.
    pub first: Strategy,
    pub prediction: Prediction,
    pub candidates: Vec<Candidate>,
}

/// What a method would take, in the widest tiles that fit.
#[derive(Clone, Copy, Debug)]
pub struct Prediction {
    pub nanoseconds: f64,
    /// The most columns in a tile.
    pub width: usize,
    /// The bytes that the method's analysis has found, such as the entries of a factor.
    pub analysed_bytes: u64,
    bytes: u64,
}

/// The prediction for a method, unless it does not fit or has no chance against the time of a rival.
pub fn predict(
    method: &Method,
    model: &CostModel,
    rival: f64,
    monitor: &Monitor,
) -> Result<Option<Prediction>> {
    let Some(analysed_bytes) = (method.analyse)(model, rival, monitor)? else { return Ok(None) };
    Ok(Span::WIDTHS.into_iter().rev().find_map(|width| {
        let bytes = (method.memory)(model.size(width)).total(1) + analysed_bytes;
        // The job's own plan of memory has left room for a method that keeps nothing of its own.
        let is_lean = width == 1 && bytes <= (leanest().memory)(model.size(1)).total(1);
        (bytes <= model.workload.memory || is_lean).then(|| {
            let nanoseconds = (method.nanoseconds)(&model.narrowed_to(width));
            Prediction { nanoseconds, width, analysed_bytes, bytes }
        })
    }))
}

/// Makes the plan. `built` is the fallback that finding the [floor](super::floor) needed, if any.
pub fn plan(model: &CostModel, built: Option<MethodId>, monitor: &Monitor) -> Result<Plan> {
    let mut methods = match model.workload.forced {
        Some(name) => vec![MethodId::named(name)],
        None => MethodId::all().filter(|method| method.role != Role::OnRequest).collect(),
    };
    // On a mesh, the diagonal has then just failed on a column, whatever the model says.
    if methods.len() > 1 && built.is_some() && model.graph.profile().is_mesh_like {
        methods.retain(|method| method.name != "gauss-seidel");
    }
    let mut best: Option<(MethodId, Prediction)> = None;
    let mut candidates = Vec::new();
    for &method in &methods {
        let rival = best.map_or(f64::INFINITY, |best| best.1.nanoseconds);
        let prediction = predict(&method, model, rival, monitor)?;
        let seconds = prediction.map(|found| found.nanoseconds * 1e-9);
        candidates.push(Candidate {
            plan: method.name,
            seconds: seconds.filter(|seconds| seconds.is_finite()),
            bytes: prediction.map_or((method.memory)(model.size(1)).total(1), |found| found.bytes),
        });
        let better = prediction.filter(|found| best.is_none() || found.nanoseconds < rival);
        best = better.map(|found| (method, found)).or(best);
    }
    let (method, prediction) = best.ok_or_else(|| {
        Error::invalid(format!(
            "this graph is too large for the {} method, or for the memory that it has; leave the method at auto",
            methods[0].name
        ))
    })?;
    let reuses_double =
        built == Some(method) && model.workload.columns * model.workload.repeats <= FEW_COLUMNS;
    let first = Strategy { method, is_single: model.stats.allow_single() && !reuses_double };
    Ok(Plan { first, prediction, candidates })
}

/// The method under which columns with different gaps share tiles, if that is sooner done than solving
/// them one by one.
pub fn for_scattered_gaps(model: &CostModel) -> Option<MethodId> {
    let time = |method: MethodId, model: &CostModel| {
        let prediction = predict(&method, model, 0.0, &Monitor::default()).ok().flatten();
        prediction.map_or(f64::INFINITY, |found| found.nanoseconds)
    };
    let Workload { columns, repeats, forced, .. } = model.workload;
    let one_column = model.for_one_column();
    let alone =
        MethodId::all().map(|method| time(method, &one_column)).fold(f64::INFINITY, f64::min);
    MethodId::all().find(|&method| {
        method.takes_scattered_gaps
            && model.stats.allow_single()
            && forced.is_none_or(|name| name == method.name)
            && SCATTERED_GAPS_COST * time(method, model) < (columns * repeats) as f64 * alone
    })
}
