//! A positive diagonal below A = Q + L, for problems in which some q_i are zero.
//!
//! A ≥ Q then says nothing. But no entry of A off the diagonal is positive, so any v > 0 gives
//! A ≥ diag((Av)_i/v_i) (Picone's identity). The solution of Av = 1 is the time that a walk takes to
//! stop, and a rough one will do. It is checked, not trusted.

use super::limits::Floor;
use super::residual::{Residual, ResidualSize};
use crate::forest::Q;
use crate::kernel::{MAX_WIDTH, parallel};
use crate::monitor::Monitor;
use crate::solve::iteration::Vectors;
use crate::solve::plan::Plan;
use crate::solve::rows::Arena;
use crate::solve::system::System;
use crate::{Error, Result};

/// The iteration stops once every entry of Av is this close to 1.
const CLOSE: f64 = 0.25;
/// The plans in the order in which they are tried, each with its steps.
const ATTEMPTS: [(Plan, usize); 6] = [
    (Plan::Cg, 30),
    (Plan::Multilevel, 60),
    (Plan::Multilevel, 60),
    (Plan::Multilevel, 60),
    (Plan::Direct, 0),
    (Plan::Direct, 0),
];

/// The floor of a system that has none yet. Every component must have a node with q > 0.
pub fn find(system: &System, monitor: &Monitor) -> Result<Floor> {
    let (shape, mut memory) = (system.shape(1), Vec::new());
    let (mut v, mut left) = (vec![0.0; shape.nodes], vec![1.0; shape.nodes]);
    let (residual, mut doubt) =
        (Residual { problem: system.problem(), shape, floor: Q::Uniform(1.0), reach: None }, 0.0);
    for (plan, steps) in ATTEMPTS {
        // Without the memory for a hierarchy, the diagonal has to do.
        let (plan, steps) = match system.can_fall_back_on(plan, false, 1, monitor)? {
            false if plan == Plan::Multilevel => (Plan::Cg, 100 * steps),
            false if plan == Plan::Direct => break,
            _ => (plan, steps),
        };
        let mut arena = Arena::new(&mut memory);
        let b = |first: usize, b: &mut [f64]| b.copy_from_slice(&left[first..][..b.len()]);
        let d = arena.take(shape.nodes);
        let mut vectors = Vectors { b: &b, r: arena.take(shape.nodes), d };
        let mut iteration = system.iteration::<f64>(plan, 1, &mut arena, monitor)?;
        iteration.start(&mut vectors, &|_| [false; MAX_WIDTH]);
        for _ in 0..steps {
            monitor.check()?;
            iteration.step(&mut vectors, &[true; MAX_WIDTH]);
            if vectors.r.iter().all(|r| r.abs() <= CLOSE) {
                break;
            }
        }

        if !d.iter().all(|step| step.is_finite()) {
            continue;
        }
        let sizes = parallel::map(left.chunks_mut(4096), |block, left| {
            residual.subtract(d, &[1.0; MAX_WIDTH], 4096 * block, left)
        });
        let [most_left, rounding] = sizes
            .into_iter()
            .fold(ResidualSize::ZERO, ResidualSize::merged)
            .entries
            .map(|entries| entries[0]);
        v.iter_mut().zip(&*d).for_each(|(v, step)| *v += step);
        doubt += rounding;
        if most_left + doubt <= 2.0 * CLOSE && v.iter().all(|&v| v > 0.0) {
            let reach = v.iter().copied().fold(0.0, f64::max) / (1.0 - most_left - doubt);
            return Ok(Floor {
                diagonal: v.iter().zip(&left).map(|(v, left)| (1.0 - left - doubt) / v).collect(),
                reach,
            });
        }
    }
    Err(Error::invalid(
        "the known values hold the gaps too weakly for the error to be bounded in f64; \
         drop the edges that are many decades lighter than the rest, and any tiny q",
    ))
}
