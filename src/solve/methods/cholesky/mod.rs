//! The direct method: a sparse Cholesky factor, and triangular solves on a whole tile at once.
//!
//! Eliminating a node from Q + L leaves some Q + L on the other nodes. So each pivot is summed from
//! q and the remaining weights, as in the algorithm of Grassmann, Taksar and Heyman. Nothing is
//! subtracted, and the factor is accurate however many decades the weights span.

mod elimination;
mod factor;
mod selected_inverse;

pub use factor::{Factor, Factors};

use crate::Result;
use crate::kernel::Float;
use crate::monitor::Monitor;
use crate::solve::cost::{CostModel, FACTOR_ENTRY, FACTOR_MULTIPLICATION, ORDERING};
use crate::solve::iteration::{Active, Estimate, Iteration, Vectors};
use crate::solve::method::{Method, Role, Setup, TileSystem};
use crate::solve::prepared_graph::Numbering;
use crate::solve::rows::Arena;
use crate::solve::system::System;

/// An entry has an index, and a value in `f64` and in the working precision.
const ENTRY_BYTES: u64 = 20;
/// A factor is exact, so it is worth this many nanoseconds more than an iteration.
const PREFERENCE: f64 = 5e4;

pub const CHOLESKY: Method = Method {
    name: "direct",
    role: Role::Fallback,
    memory: |size| size.bytes(size.renumbered + 200 * size.nodes + 24 * size.arcs, 1),
    analyse,
    nanoseconds,
    ordering: |model| model.graph.in_order_of_elimination(),
    shares_rows: |_| false,
    takes_scattered_gaps: false,
    slow_after: None,
    patience: |_| 0,
    build: (build, build),
};

/// The ordering is not counted, since the analysis has paid for it.
fn nanoseconds(model: &CostModel) -> f64 {
    let pattern = to_factor(model).known_pattern();
    (time(model, pattern.entries() as f64, pattern.work()) - PREFERENCE).max(0.0)
}

/// The ordering is paid for only if it is cheap beside the rival, and if the graph has small
/// separators.
fn analyse(model: &CostModel, rival: f64, monitor: &Monitor) -> Result<Option<u64>> {
    let allowed = rival + PREFERENCE;
    // A planar mesh fills to three entries an arc at least, and a separator's block is dense.
    let is_hopeless = |separator: f64| {
        let entries = model.linear([0.0, 3.0]).max(0.9 * separator * separator);
        model.linear(ORDERING) + time(model, entries, separator.powi(3) / 20.0) > allowed
    };
    if rival.is_finite() && (is_hopeless(0.0) || is_hopeless(model.graph.widest_level() as f64)) {
        return Ok(None);
    }
    let least = (CHOLESKY.memory)(model.size(1)).total(1);
    let Some(left) = model.workload.memory.checked_sub(least) else { return Ok(None) };
    let most_entries = (left / ENTRY_BYTES).min((allowed / entry_time(model)) as u64);
    let pattern = to_factor(model).pattern(most_entries as usize, monitor)?;
    let quick = pattern.filter(|found| FACTOR_MULTIPLICATION * found.work() <= allowed);
    Ok(quick.map(|found| found.entries() as u64 * ENTRY_BYTES))
}

fn to_factor(model: &CostModel) -> &Numbering {
    model.fixed_order.as_ref().unwrap_or(model.graph.as_given())
}

/// The solves with the factor that a thread does. In `f32`, a small tolerance takes a second round.
fn solves(model: &CostModel) -> f64 {
    let is_repeated = model.workload.tolerance < 1e-5 && model.stats.allow_single();
    model.tiles_per_thread(false) * (1.0 + f64::from(is_repeated))
}

/// The time to make an entry of the factor, and to use it in every solve.
fn entry_time(model: &CostModel) -> f64 {
    FACTOR_ENTRY + solves(model) * (1.0 + model.row_bytes() / 96.0)
}

/// The time with a factor of so many entries and multiplications.
fn time(model: &CostModel, entries: f64, work: f64) -> f64 {
    let checks = solves(model) * model.linear([model.row_bytes() / 3.0, 1.0]);
    checks + entries * entry_time(model) + FACTOR_MULTIPLICATION * work
}

fn build<T: Float>(system: &System, monitor: &Monitor) -> Result<Box<dyn Setup<T>>> {
    let pattern = system.numbering.known_pattern();
    Ok(Box::new(Factor::of(system.problem(), pattern.clone(), monitor)?))
}

impl<T: Float> Setup<T> for Factor<T> {
    fn iteration<'a>(&'a self, tile: TileSystem<'a>, _: Arena<'a>) -> Box<dyn Iteration<T> + 'a> {
        Box::new(Direct { width: tile.shape.width, factor: self })
    }
}

/// A round of refinement under the factor is a single solve.
struct Direct<'a, T> {
    width: usize,
    factor: &'a Factor<T>,
}

impl<T: Float> Iteration<T> for Direct<'_, T> {
    fn start(&mut self, vectors: &mut Vectors<'_, T>, _: &dyn Fn(&Estimate) -> Active) -> Estimate {
        (vectors.b)(0, vectors.d);
        self.factor.solve(self.width, vectors.d);
        Estimate::default()
    }

    fn step(&mut self, _: &mut Vectors<'_, T>, _: &Active) -> Estimate {
        Estimate::default()
    }
}
