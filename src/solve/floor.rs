//! A positive diagonal below A = Q + L, for problems in which some q_i are zero.
//!
//! Every bound on the error rests on A ≥ Q, which then says nothing. But no entry of A off the
//! diagonal is positive, so any v > 0 gives A ≥ diag((Av)_i/v_i) (Picone's identity). The solution
//! of Av = 1 is the time that a walk takes to stop, and a rough one will do. It is checked, not
//! trusted.

use super::hierarchy::Level;
use super::krylov::Krylov;
use super::vectors::Norms;
use crate::forest::Problem;
use crate::kernel::{Span, Tile, lanes};
use crate::monitor::Monitor;
use crate::{Error, Result};

/// The iteration stops once every entry of Av is this close to 1.
const CLOSE: f64 = 0.25;
/// The steps under the diagonal, before the hierarchy takes over.
const DIAGONAL_STEPS: usize = 60;
const MOST_STEPS: usize = 5000;
const RESTARTS: usize = 4;

/// What stands in for Q in the bounds.
#[derive(Debug)]
pub struct Floor {
    /// A diagonal matrix that is at most A.
    pub diagonal: Vec<f64>,
    /// No entry of A⁻¹r exceeds this times the largest entry of r.
    pub reach: f64,
}

impl Floor {
    /// Every component must have a node with q > 0.
    pub fn of<'l>(
        problem: Problem<'_>,
        levels: impl Fn() -> &'l [Level],
        monitor: &Monitor,
    ) -> Result<Self> {
        let (span, nodes) = (Span { first: 0, len: 1 }, problem.graph.node_count());
        let (mut v, mut product) = (Tile::<f64>::zeroed(span, nodes), Tile::zeroed(span, nodes));
        for restart in 0..=RESTARTS {
            let (levels, steps) =
                if restart == 0 { (&[][..], DIAGONAL_STEPS) } else { (levels(), MOST_STEPS) };
            let mut krylov = Krylov::<f64>::new(problem, problem.q, levels, span);
            let mut preconditioned = 0.0;
            for (node, (r, av)) in
                krylov.r.values_mut().iter_mut().zip(product.values()).enumerate()
            {
                *r = 1.0 - av;
                preconditioned += *r * *r / (problem.q.at(node) + problem.graph.degree(node));
            }
            krylov.restart(Norms { preconditioned: lanes(|_| preconditioned), ..Norms::default() });
            for _ in 0..steps {
                monitor.check()?;
                krylov.step(&lanes::<_, 16>(|c| c == 0));
                if !krylov.r.values().iter().any(|r| r.abs() > CLOSE) {
                    break;
                }
            }
            v.values_mut().iter_mut().zip(krylov.x.values()).for_each(|(v, step)| *v += step);
            krylov.system.multiply(&v, &mut product);
            let pairs = || v.values().iter().zip(product.values());
            if pairs().all(|(&v, av)| v > 0.0 && (av - 1.0).abs() <= 2.0 * CLOSE) {
                let least = product.values().iter().copied().fold(f64::INFINITY, f64::min);
                let reach = v.values().iter().copied().fold(0.0, f64::max) / least;
                return Ok(Self { diagonal: pairs().map(|(v, av)| av / v).collect(), reach });
            }
        }
        Err(Error::invalid(
            "the known values hold the gaps too weakly for the error to be bounded in f64; \
             drop the edges that are many decades lighter than the rest, and any tiny q",
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::forest::Q;

    /// On a path that is held at one end, A's smallest eigenvalue is 4 sin²(π/(4n + 2)).
    #[test]
    fn the_floor_of_a_path_is_below_its_spectrum_and_close_to_it() {
        for nodes in [20, 3000] {
            let graph = crate::generate::grid(1, nodes).unwrap();
            let q: Vec<_> = (0..nodes).map(|node| f64::from(node == 0)).collect();
            let problem = Problem::new(&graph, Q::PerNode(&q));
            let levels = super::super::hierarchy::build(&problem, 0);
            let floor = Floor::of(problem, || &levels, &Monitor::default()).unwrap();
            let smallest = 4.0 * (std::f64::consts::PI / (4 * nodes + 2) as f64).sin().powi(2);
            let share = Q::PerNode(&floor.diagonal).least() / smallest;
            assert!((0.3..=1.0).contains(&share), "{share}");
            let longest_walk = (nodes * (nodes + 1) / 2) as f64;
            assert!((1.0..3.0).contains(&(floor.reach / longest_walk + 1e-9)));
        }
    }
}
