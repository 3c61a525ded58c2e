//! One round: steps a method until each column looks done, or should go on in another way.

use std::cell::Cell;

use crate::kernel::{MAX_WIDTH, lanes};
use crate::monitor::Monitor;
use crate::solve::iteration::{Active, Estimate, Iteration, Vectors};
use crate::solve::rows::PerColumn;

/// Before it has been measured, the tighter bound is hoped to give this share of the energy.
const HOPED_SHARE: f64 = 1e-3;

/// Why a column left a round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The column's estimate is within the target.
    Reached,
    /// The column has gained all that the precision allows in one round.
    Rounding,
    /// A stronger method would finish sooner.
    Slow,
    /// The column has stopped gaining.
    Stalled,
    /// The column has used up the iterations that the caller allows.
    OutOfIterations,
    /// The column's correction is not finite.
    Overflowed,
}

pub struct Round<'a> {
    /// The energy at which each column is done, given how far it has come.
    pub target: &'a dyn Fn(&Estimate) -> PerColumn,
    /// The share of the first energy at which rounding takes over.
    pub least_share: f64,
    /// After so many steps, a column that needs twice as many more is slow.
    pub slow_after: Option<usize>,
    /// A column has stalled if its error bound does not halve within so many steps.
    pub patience: usize,
    /// The tolerance, which only scales the progress that is reported.
    pub tolerance: f64,
    pub monitor: &'a Monitor,
}

/// Works out a tighter energy from the residual, at some cost.
pub type TighterBound<'a, T> = dyn FnMut(&[T]) -> PerColumn + 'a;

/// How fast one column converges.
#[derive(Clone, Copy)]
struct Pace {
    /// The energy at the start.
    first: f64,
    /// The energy when the bound last halved, and that step.
    at_last_halving: f64,
    last_halving: usize,
    /// The tighter energy over the method's own, when last measured.
    share: f64,
}

impl Round<'_> {
    /// Iterates on the chosen columns. Returns their endings.
    pub fn run<T>(
        &self,
        iteration: &mut dyn Iteration<T>,
        vectors: &mut Vectors<'_, T>,
        mut tighter_bound: Option<&mut TighterBound<'_, T>>,
        chosen: &Active,
        iterations_left: &mut [usize; MAX_WIDTH],
    ) -> [Ending; MAX_WIDTH] {
        // A method may take steps of its own within `start`. These are their number and their largest energy.
        let highest = Cell::new([0.0; MAX_WIDTH]);
        let first_steps = Cell::new(0);
        let is_done = |estimate: &Estimate| {
            first_steps.set(first_steps.get() + 1);
            highest.set(lanes(|c| estimate.energy[c].max(highest.get()[c])));
            let target = (self.target)(estimate);
            lanes(|c| {
                estimate.energy[c] <= target[c].max(self.least_share * highest.get()[c])
                    || first_steps.get() >= iterations_left[c]
                    || self.monitor.is_cancelled()
            })
        };
        let mut estimate = iteration.start(vectors, &is_done);
        let share = if tighter_bound.is_some() { HOPED_SHARE } else { 1.0 };
        let mut paces = estimate.energy.map(|energy| Pace {
            first: energy,
            at_last_halving: energy,
            last_halving: 0,
            share,
        });
        let (mut endings, mut active) = ([Ending::Reached; MAX_WIDTH], *chosen);
        for step in 0.. {
            let target = (self.target)(&estimate);
            let energy = estimate.energy;
            let near: Active = lanes(|c| {
                active[c] && energy[c] > target[c] && energy[c] * paces[c].share <= target[c]
            });
            if let Some(tighter_bound) = tighter_bound.as_mut().filter(|_| near.contains(&true)) {
                let tighter = tighter_bound(vectors.r);
                for c in (0..MAX_WIDTH).filter(|&c| near[c]) {
                    paces[c].share = (tighter[c] / energy[c]).min(1.0);
                }
            }
            let taken = if step == 0 { first_steps.get() } else { 1 };
            let mut worst: f64 = 0.0;
            for (c, is_active) in active.iter_mut().enumerate().filter(|lane| *lane.1) {
                iterations_left[c] = iterations_left[c].saturating_sub(taken);
                let floor = self.least_share * paces[c].first.max(highest.get()[c]);
                let is_out = (iterations_left[c] == 0).then_some(Ending::OutOfIterations);
                match self.ending(&mut paces[c], step, energy[c], target[c], floor).or(is_out) {
                    Some(ending) => (endings[c], *is_active) = (ending, false),
                    None => worst = worst.max(energy[c] * paces[c].share / target[c]),
                }
            }
            if !active.contains(&true) || self.monitor.is_cancelled() {
                break;
            }
            self.monitor.steps(vectors.passes, self.tolerance * worst.sqrt());
            estimate = iteration.step(vectors, &active);
        }
        endings
    }

    fn ending(
        &self,
        pace: &mut Pace,
        step: usize,
        energy: f64,
        target: f64,
        floor: f64,
    ) -> Option<Ending> {
        if energy <= pace.at_last_halving / 4.0 {
            (pace.at_last_halving, pace.last_halving) = (energy, step);
        }
        let gain_per_step = (pace.first / energy).ln() / step as f64;
        let is_slow = |after: usize| {
            step >= after && (energy / target.max(floor)).ln() > 2.0 * after as f64 * gain_per_step
        };
        if !energy.is_finite() {
            Some(Ending::Overflowed)
        } else if energy * pace.share <= target {
            Some(Ending::Reached)
        } else if energy <= floor {
            Some(Ending::Rounding)
        } else if self.slow_after.is_some_and(is_slow) {
            Some(Ending::Slow)
        } else {
            (step - pace.last_halving > self.patience).then_some(Ending::Stalled)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each column's energy shrinks by its own factor a step.
    struct Geometric(PerColumn);

    impl Iteration<f32> for Geometric {
        fn start(&mut self, _: &mut Vectors<'_, f32>, _: &dyn Fn(&Estimate) -> Active) -> Estimate {
            Estimate { energy: [1.0; MAX_WIDTH], ..Estimate::default() }
        }

        fn step(&mut self, vectors: &mut Vectors<'_, f32>, _: &Active) -> Estimate {
            vectors.passes += 1;
            Estimate {
                energy: self.0.map(|factor| factor.powi(vectors.passes as i32)),
                ..Estimate::default()
            }
        }
    }

    #[test]
    fn a_column_that_stops_gaining_ends_within_its_patience() {
        let mut iteration = Geometric(lanes(|c| [0.5, 0.999, 1.0, f64::INFINITY][c % 4]));
        let round = Round {
            target: &|_| [1e-6; MAX_WIDTH],
            least_share: 0.0,
            slow_after: None,
            patience: 40,
            tolerance: 1e-3,
            monitor: &Monitor::default(),
        };
        let mut vectors = Vectors { b: &|_, _| (), r: &mut [], d: &mut [], passes: 0 };
        let endings =
            round.run(&mut iteration, &mut vectors, None, &[true; MAX_WIDTH], &mut [99; MAX_WIDTH]);
        assert_eq!(
            endings[..4],
            [Ending::Reached, Ending::Stalled, Ending::Stalled, Ending::Overflowed]
        );
        assert_eq!(vectors.passes, 41);
    }
}
