//! Makes the tolerance a promise about the true error, rounding included.
//!
//! Each round solves for a correction, in `f32` where the problem allows, and then takes the true
//! residual. A round's rounding is in proportion to its correction, so the next one starts where it
//! had to stop. A column that gains too little goes on in `f64`, or under a stronger method. Every
//! choice is made for each column alone, so none depends on its neighbours in the tile.

pub mod check;
pub mod goal;
mod round;

use check::{Accumulated, Checker, TileEvidence, evidence, norms_of, scale_columns};
use goal::{Evidence, Goal};
use round::{Ending, Round, Sharpen};

use super::centring::Centred;
use super::interface::Solved;
use super::iteration::{Active, Estimate, Vectors};
use super::plan::Plan;
use super::rows::{Arena, NO_SUMS, PerColumn};
use super::scattered_gaps::LaneMask;
use super::system::{FactorBound, System, Working};
use crate::Result;
use crate::kernel::{Buffer, MAX_WIDTH, TileValues, lanes};
use crate::monitor::Monitor;

/// From a tolerance of this many ε up, a first residual in the working precision is likely to do.
const GLANCE_ROUNDINGS: f64 = 500.0;
const ONES: PerColumn = [1.0; MAX_WIDTH];

/// A method, and its precision.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Strategy {
    pub plan: Plan,
    pub is_single: bool,
}

/// The memory of a tile's refinement, which the next tile takes over.
#[derive(Debug, Default)]
pub struct Workspace {
    x: Buffer<f64>,
    r: Buffer<f64>,
    pub vectors: Vec<Buffer<f64>>,
}

/// Gets the scaled solution, and its residual if that was to be kept and is at hand.
type Take<'a> = dyn FnMut(TileValues<'_>, Option<TileValues<'_>>) + 'a;

/// The refinement of one tile.
pub struct Refinement<'a> {
    pub system: &'a System,
    pub y: &'a Centred<'a>,
    /// The lanes of each row in which q is zero, if there are any.
    pub gaps: &'a [LaneMask],
    pub width: usize,
    pub columns: usize,
    /// One for each lane. They differ in their scales, where they have different gaps.
    pub goals: [Goal<'a>; MAX_WIDTH],
    pub first: Strategy,
    /// Whether a column may change to another plan.
    pub may_change_plan: bool,
    /// Whether the residual is wanted, and `f32` will do for it.
    pub keeps_residual: bool,
    pub monitor: &'a Monitor,
}

/// The columns, between rounds.
struct State<'a> {
    /// `None` once a column is done.
    strategies: [Option<Strategy>; MAX_WIDTH],
    known: TileEvidence,
    has_stalled: Active,
    sum: Accumulated<'a>,
    passes: usize,
}

impl Refinement<'_> {
    /// Solves from a guess in the caller's units, or from nothing.
    pub fn run(
        &self,
        guess: Option<TileValues<'_>>,
        memory: &mut Workspace,
        take: &mut Take<'_>,
    ) -> Result<Solved> {
        let len = self.system.shape(self.width).len();
        let mut state = State {
            strategies: lanes(|c| {
                (c < self.columns && self.goals[c].gain.is_finite()).then_some(self.first)
            }),
            known: [Evidence::default(); MAX_WIDTH],
            has_stalled: [false; MAX_WIDTH],
            sum: Accumulated { x: memory.x.reuse(len), r: memory.r.reuse(len), has_begun: false },
            passes: 0,
        };
        if let Some(guess) = guess {
            let d = Arena::new(&mut memory.vectors).take::<f64>(len);
            self.y.centre(guess, d);
            let norms = self.checker().update_solution(d, &ONES, &mut state.sum);
            let size = self.checker().update_residual(d, &ONES, &mut state.sum);
            state.known = evidence(&norms, &size, &ONES, &state.known);
            state.passes += 1;
        }
        let mut plan = self.first.plan;
        while let Some(&strategy) = state.strategies.iter().flatten().next() {
            let mut arena = Arena::new(&mut memory.vectors);
            match strategy.is_single {
                true => self.rounds::<f32>(strategy, &mut state, &mut arena, take)?,
                false => self.rounds::<f64>(strategy, &mut state, &mut arena, take)?,
            }
            plan = plan.max(strategy.plan);
        }
        if state.sum.has_begun {
            take(TileValues::Double(state.sum.x), None);
        }
        let bound =
            |c: usize| self.goals[c].bound(&state.known[c], self.y.scales[c], state.has_stalled[c]);
        Ok(Solved { bounds: (0..self.columns).map(bound).collect(), passes: state.passes, plan })
    }

    /// b − Ax for a scaled solution. It is summed in `f32` only if x and its destination are.
    pub fn residual<'m>(&self, x: TileValues<'_>, memory: &'m mut Buffer<f64>) -> TileValues<'m> {
        let (checker, len) = (self.checker(), self.system.shape(self.width).len());
        if let (TileValues::Single(x), true) = (x, self.keeps_residual) {
            let r = memory.reuse_as(len);
            checker.glance(&|first, b| checker.right_hand_side(first, b), x, r);
            return TileValues::Single(r);
        }
        let mut sum = Accumulated { x: &mut [], r: memory.reuse(len), has_begun: false };
        match x {
            TileValues::Single(x) => checker.update_residual(x, &ONES, &mut sum),
            TileValues::Double(x) => checker.update_residual(x, &ONES, &mut sum),
        };
        TileValues::Double(sum.r)
    }

    fn checker(&self) -> Checker<'_> {
        let row_weights = self.goals[0].row_weights.map_or(&[][..], |rows| &rows.weights);
        Checker {
            system: self.system,
            shape: self.system.shape(self.width),
            y: self.y,
            row_weights,
            gaps: self.gaps,
        }
    }

    fn is_within(&self, column: usize, known: &Evidence) -> bool {
        known.residual + known.allowance <= self.goals[column].allowed(known)
    }

    /// Runs rounds while any column has this strategy. If the first finishes all, it goes to `take`.
    fn rounds<'m, T: Working>(
        &'m self,
        strategy: Strategy,
        state: &mut State<'_>,
        arena: &mut Arena<'m>,
        take: &mut Take<'_>,
    ) -> Result<()> {
        let shape = self.system.shape(self.width);
        let [r, d, spare] = [(); 3].map(|()| arena.take::<T>(shape.len()));
        let mut iteration = self.system.iteration::<T>(
            strategy.plan,
            self.width,
            self.gaps,
            arena,
            self.monitor,
        )?;
        let bound = self.system.factor_bound::<T>(strategy.plan, self.monitor)?;
        while state.strategies.contains(&Some(strategy)) {
            let (is_first, mut chosen) =
                (!state.sum.has_begun, state.strategies.map(|own| own == Some(strategy)));
            let scales = self.scales(state, &chosen);
            let b = |first: usize, b: &mut [T]| self.round_input(state, &scales, first, b);
            let mut sharpen = bound
                .as_ref()
                .filter(|_| strategy.plan == Plan::Multilevel)
                .map(|bound| |r: &[T]| bound.energy(shape, Some(r), spare));
            let sharpen = sharpen.as_mut().map(|sharpen| sharpen as &mut Sharpen<'_, T>);
            let endings = self.with_round::<T, _>(strategy, state, &scales, |round| {
                round.run(&mut *iteration, &mut Vectors { b: &b, r, d }, sharpen, &chosen)
            })?;
            self.monitor.check()?;

            let mut factors: PerColumn = lanes(|c| if chosen[c] { 1.0 / scales[c] } else { 0.0 });
            for c in (0..self.width).filter(|&c| endings[c] == Ending::Overflowed) {
                d[c..].iter_mut().step_by(self.width).for_each(|value| *value = T::ZERO);
                factors[c] = 0.0;
            }
            // Most tiles need only a glance at their last correction, which stores nothing.
            let can_glance = !is_first || self.goals[0].tolerance >= GLANCE_ROUNDINGS * T::ROUNDING;
            let looks_done: Active =
                lanes(|c| can_glance && chosen[c] && endings[c] == Ending::Reached);
            let (checker, before) = (self.checker(), state.known);
            let later_norms =
                (!is_first).then(|| checker.update_solution(d, &factors, &mut state.sum));
            if looks_done.contains(&true) {
                let kept = if bound.is_some() || self.keeps_residual { &mut *r } else { &mut [] };
                let size =
                    checker.glance(&|first, b| self.round_input(state, &scales, first, b), d, kept);
                let mut known = evidence(
                    &later_norms.unwrap_or_else(|| norms_of(self.y, checker.row_weights, d)),
                    &size,
                    &factors,
                    &before,
                );
                let is_spent =
                    self.tighten(bound.as_ref(), &looks_done, &mut known, &scales, None, r);
                state.passes += 1;
                for c in
                    (0..self.columns).filter(|&c| looks_done[c] && self.is_within(c, &known[c]))
                {
                    (state.known[c], state.strategies[c], chosen[c]) = (known[c], None, false);
                }
                // Only this round's columns have changed, so the stored residual stays right for the rest.
                if !chosen.contains(&true) {
                    is_first.then(|| {
                        take(T::tile(d), (self.keeps_residual && !is_spent).then(|| T::tile(r)))
                    });
                    break;
                }
            }
            let norms =
                later_norms.unwrap_or_else(|| checker.update_solution(d, &factors, &mut state.sum));
            let mut known = evidence(
                &norms,
                &checker.update_residual(d, &factors, &mut state.sum),
                &ONES,
                &before,
            );
            state.passes += 1;
            let scales = known.map(|known| self.scale(&known));
            self.tighten(bound.as_ref(), &chosen, &mut known, &scales, Some(state.sum.r), r);
            for c in (0..self.columns).filter(|&c| chosen[c]) {
                let has_gained = is_first || known[c].residual < state.known[c].residual / 2.0;
                state.known[c] = known[c];
                (state.strategies[c], state.has_stalled[c]) =
                    self.next(c, strategy, endings[c], has_gained, &known[c])?;
            }
        }
        state.passes += iteration.passes();
        Ok(())
    }

    /// Writes the rows of a round's right-hand side, from node `first` on.
    fn round_input<T: Working>(
        &self,
        state: &State<'_>,
        scales: &PerColumn,
        first: usize,
        b: &mut [T],
    ) {
        match state.sum.has_begun {
            true => scale_columns(self.width, &state.sum.r[first * self.width..], scales, b),
            false => self.checker().right_hand_side(first, b),
        }
    }

    /// The power of two that brings each chosen column's residual back to the size of the first.
    fn scales(&self, state: &State<'_>, chosen: &Active) -> PerColumn {
        lanes(|c| {
            f64::from(chosen[c])
                * if state.sum.has_begun { self.scale(&state.known[c]) } else { 1.0 }
        })
    }

    fn scale(&self, known: &Evidence) -> f64 {
        let exponent = (known.residual / self.system.limits.least_floor.sqrt()).log2();
        if exponent.is_finite() { 2f64.powi(-exponent.clamp(-500.0, 500.0) as i32) } else { 1.0 }
    }

    fn with_round<T: Working, R>(
        &self,
        strategy: Strategy,
        state: &State<'_>,
        scales: &PerColumn,
        run: impl FnOnce(&Round<'_>) -> R,
    ) -> Result<R> {
        let (limits, graph, offset) =
            (self.system.limits, &self.system.numbering.graph, self.y.offset());
        let target = |estimate: &Estimate| {
            lanes(|c| match &state.known[c] {
                // A round must at least gain enough to be told from one that has stalled.
                known if state.sum.has_begun => {
                    self.goals[c].target(known).min(known.residual.powi(2) / 8.0)
                        * scales[c]
                        * scales[c]
                }
                _ => self.goals[c].first_target(
                    estimate.squares[c],
                    estimate.total[c],
                    graph.node_count(),
                    offset[c],
                ),
            })
        };
        let can_change = self.may_change_plan
            && self.system.can_fall_back_on(
                Plan::Multilevel,
                strategy.is_single,
                self.width,
                self.monitor,
            )?;
        Ok(run(&Round {
            target: &target,
            least_share: (T::ROUNDING * (limits.mean_condition.sqrt() / 2.0).clamp(1.0, 1e6))
                .powi(2),
            slow_after: strategy.plan.slow_after().filter(|_| can_change),
            patience: strategy.plan.patience(graph, &limits),
            tell: &|passes, excess| {
                self.monitor.steps(state.passes + passes, self.goals[0].tolerance * excess.sqrt())
            },
            monitor: self.monitor,
        }))
    }

    /// Tries the bound through the factor, on the columns that fail without it. The residual is
    /// `wide`, or else it is in `scratch`, times the scales. Returns whether that has been overwritten.
    fn tighten<T: Working>(
        &self,
        bound: Option<&FactorBound<'_, T>>,
        chosen: &Active,
        known: &mut TileEvidence,
        scales: &PerColumn,
        wide: Option<&[f64]>,
        scratch: &mut [T],
    ) -> bool {
        let fails: Active = lanes(|c| chosen[c] && !self.is_within(c, &known[c]));
        let Some(bound) = bound.filter(|_| fails.contains(&true)) else { return false };
        let shape = self.system.shape(self.width);
        if let Some(wide) = wide {
            shape.sum_blocks(4096, [&mut *scratch], &|first, [to]| {
                scale_columns(self.width, &wide[first * self.width..], scales, to);
                NO_SUMS
            });
        }
        let energies = bound.energy(shape, None, scratch);
        for c in (0..self.columns).filter(|&c| fails[c]) {
            // The triangular solve is itself rounded, in proportion to the residual.
            let sharp =
                1.001 * energies[c].sqrt() / scales[c] + 16.0 * T::ROUNDING * known[c].residual;
            known[c].residual = known[c].residual.min(sharp);
        }
        true
    }

    /// How a column goes on after a round, and whether it ends because it has stalled.
    fn next(
        &self,
        column: usize,
        strategy: Strategy,
        ending: Ending,
        has_gained: bool,
        known: &Evidence,
    ) -> Result<(Option<Strategy>, bool)> {
        if self.is_within(column, known) || known.residual <= known.allowance / 4.0 {
            return Ok((None, false));
        } else if ending == Ending::Slow {
            return Ok((Some(Strategy { plan: Plan::Multilevel, ..strategy }), false));
        } else if has_gained && matches!(ending, Ending::Reached | Ending::Rounding) {
            return Ok((Some(strategy), false));
        }
        let stronger = [Plan::Multilevel, Plan::Direct]
            .into_iter()
            .filter(|&plan| self.may_change_plan && plan > strategy.plan);
        for plan in strategy.is_single.then_some(strategy.plan).into_iter().chain(stronger) {
            if self.system.can_fall_back_on(plan, false, self.width, self.monitor)? {
                return Ok((Some(Strategy { plan, is_single: false }), false));
            }
        }
        Ok((None, true))
    }
}
