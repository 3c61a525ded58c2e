//! A positive diagonal below A = Q + L, for problems in which some q_i are zero.
//!
//! A ≥ Q then says nothing. But no entry of A off the diagonal is positive, so any v > 0 gives
//! A ≥ diag((Av)_i/v_i) (Picone's identity). The solution of Av = 1 is the time that a walk takes to
//! stop, and a rough one will do. It is checked, not trusted.

use super::error_bound::diagonal_stats::Floor;
use super::iteration::Vectors;
use super::method::TileSystem;
use super::methods::{self, MethodId};
use super::planner::Strategy;
use super::rows::{Arena, ONES, PerColumn, Shape, padded, rows};
use super::setups::Setups;
use super::tile_solver::Tile;
use crate::kernel::{Lanes, MAX_WIDTH, lanes, parallel, with_width};
use crate::monitor::Monitor;
use crate::{Error, Result};

/// Every entry of Av must be this close to 1.
const CLOSE: f64 = 0.5;
/// The steps before each check of a tile with scattered gaps.
const STEPS_BETWEEN_CHECKS: [usize; 9] = [3, 2, 3, 4, 6, 8, 12, 16, 24];
/// A column with a smaller θ has gaps too wide for a shared factor, and is better solved alone.
const LEAST_THETA: f64 = 0.01;
/// On a mesh, a walk of more steps than this goes further than the first attempt can.
const MOST_CONDITION_FOR_CG: f64 = 200.0;
/// The steps of that first attempt, which is by the leanest method.
const FIRST_STEPS: usize = 30;
/// Each fallback then gets so many rounds of so many steps.
const ROUNDS: usize = 3;
const ROUND_STEPS: usize = 60;

/// The floor of a system that has none yet, and the fallback that it took, if any. Every component
/// must have a node with q > 0.
pub fn find(setups: &Setups, monitor: &Monitor) -> Result<(Floor, Option<MethodId>)> {
    let (system, leanest) = (&setups.system, methods::leanest());
    let is_cg_hopeless = system.model.graph.profile().is_mesh_like
        && system.model.stats.mean_condition > MOST_CONDITION_FOR_CG;
    let first = (!is_cg_hopeless).then_some(leanest);
    let mut fallback = None;
    let (shape, mut memory) = (Shape { nodes: system.nodes(), width: 1 }, Vec::new());
    let (mut v, mut left) = (vec![0.0; shape.nodes], vec![1.0; shape.nodes]);
    let tile = TileSystem { system, shape, gaps: &[] };
    let mut doubt = 0.0;
    for method in first.into_iter().chain(leanest.fallbacks().flat_map(|method| [method; ROUNDS])) {
        let (method, steps) = if method == leanest {
            (leanest, FIRST_STEPS)
        } else if setups.can_take(Strategy { method, is_single: false }, 1, monitor)? {
            (*fallback.insert(method), ROUND_STEPS)
        } else if fallback.is_none() {
            // Without the memory for a stronger method, many more steps have to do.
            (leanest, 100 * ROUND_STEPS)
        } else {
            break;
        };
        let mut arena = Arena::new(&mut memory);
        let b = |first: usize, b: &mut [f64]| b.copy_from_slice(&left[first..][..b.len()]);
        let d = arena.take(shape.nodes);
        let mut vectors = Vectors { b: &b, r: arena.take(shape.nodes), d, passes: 0 };
        let mut iteration = setups.get::<f64>(method, monitor)?.iteration(tile, arena);
        iteration.start(&mut vectors, &|_| [false; MAX_WIDTH]);
        for _ in 0..steps {
            monitor.check()?;
            iteration.step(&mut vectors, &[true; MAX_WIDTH]);
            if vectors.r.iter().all(|r| r.abs() <= 0.9 * CLOSE) {
                break;
            }
        }

        if !d.iter().all(|step| step.is_finite()) {
            continue;
        }
        let size = tile.residual(&|_, _| (), d, &ONES, &mut left);
        let [most_left, rounding] = size.entries.map(|entries| entries[0]);
        v.iter_mut().zip(&*d).for_each(|(v, step)| *v += step);
        doubt += rounding;
        if most_left + doubt <= CLOSE && v.iter().all(|&v| v > 0.0) {
            let reach = v.iter().copied().fold(0.0, f64::max) / (1.0 - most_left - doubt);
            let diagonal = v.iter().zip(&left).map(|(v, left)| (1.0 - left - doubt) / v).collect();
            return Ok((Floor { diagonal, reach }, fallback));
        }
    }
    Err(Error::invalid(
        "the known values hold the gaps too weakly for the error to be bounded in f64; \
         drop the edges that are many decades lighter than the rest, and any tiny q",
    ))
}

/// The looseness of each column under its [scattered gaps](crate::solve::scattered_gaps), or
/// infinity where none is found.
pub fn looseness(setups: &Setups, tile: &Tile, mut arena: Arena) -> Result<PerColumn> {
    let Tile { y, monitor, .. } = *tile;
    let with_gaps = TileSystem { system: &setups.system, shape: y.shape, gaps: &y.gaps };
    let (width, problem) = (y.shape.width, setups.system.problem());
    let b = |first: usize, b: &mut [f32]| {
        for (row, node) in b.chunks_mut(width).zip(first..) {
            row.fill(problem.q.at(node) as f32);
        }
    };
    let [r, d] = [(); 2].map(|()| arena.take::<f32>(y.shape.len()));
    let mut vectors = Vectors { b: &b, r, d, passes: 0 };
    let mut iteration =
        setups.get::<f32>(setups.plan.first.method, monitor)?.iteration(with_gaps, arena);
    iteration.start(&mut vectors, &|_| [false; MAX_WIDTH]);
    let (mut found, mut active) = ([f64::INFINITY; MAX_WIDTH], lanes(|c| c < width));
    for steps in STEPS_BETWEEN_CHECKS {
        for _ in 0..steps {
            monitor.check()?;
            iteration.step(&mut vectors, &active);
        }
        let size = with_gaps.residual(&b, vectors.d, &ONES, &mut []);
        let maxima = parallel::map(vectors.d.chunks(4096 * width), |_, v| {
            with_width!(width, W => {
                padded(rows::<f32, W>(v).iter().copied().fold([0.0; W], Lanes::larger))
            })
        });
        let highest = maxima.into_iter().fold([0.0; MAX_WIDTH], Lanes::larger);
        for c in 0..width {
            // A_c v > 0 makes v positive, as A_c is an M-matrix.
            let share = 1.0 - size.entries[0][c] - size.entries[1][c];
            let theta = share / highest[c];
            let is_close = share >= CLOSE && size.energies[0][c].is_finite();
            if active[c] && is_close && theta >= LEAST_THETA {
                found[c] = (1.0 + theta).sqrt() / theta;
            }
            active[c] &= !is_close && highest[c] * LEAST_THETA < 1.0;
        }
        if !active.contains(&true) {
            break;
        }
    }
    Ok(found)
}
