//! Newton's method for one response, interleaved with the search for q.
//!
//! With g the gradient in z, G = (Q + L)⁻¹, R = GLX = (I − K)X and S = XᵀQR, a step is
//! δβ = S⁻¹(Xᵀq(y − μ) − (KX)ᵀg) and δz = Gg − KXδβ. It is solved for as a change, so a loose solve
//! slows the iteration but does not move its end.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView2, aview1, s};

use super::design::{Dependent, Design, inverse_root};
use super::family::{Family, HUBER_WIDTH};
use super::readings::{Reading, robust_noise_sd};
use super::search::{Boundary, Search};
use super::systems::{Arranged, STEP_TOLERANCE, Solution, System, Systems};
use super::vectors::{laplacian, laplacian_of_rows, largest};
use crate::engine::model::family::{Loss, Size};
use crate::kernel::parallel::{sums, tabulate};
use crate::monitor::Monitor;
use crate::{Error, Result};

/// A component without readings gets a q of this many times its degrees, which makes K the identity there.
const STAND_IN: f64 = 1e6;
/// A smaller change of every link surely lowers the objective.
const SAFE_CHANGE: f64 = 0.5;
/// A fit of counts that takes so many larger steps in a row is running away.
const MOST_LARGE_STEPS: usize = 25;
/// The last step may change a link of counts by this much, since the weights are those before it.
const LAST_CHANGE: f64 = 0.02;
/// Reweighting converges as long as its steps are less than doubled.
const LEAST_CURVATURE: f64 = 0.6;
/// Huber's scale must change by less than this share before q moves, or outliers would pass for signal.
const SETTLED_SCALE: f64 = 0.02;

/// What the caller asks of a fit.
#[derive(Clone, Copy, Debug)]
pub struct Rules {
    pub family: Family,
    pub q: Option<f64>,
    pub noise_sd: Option<f64>,
    /// The distance from the optimum that may be left, in standard errors.
    pub tolerance: f64,
    pub most_steps: usize,
}

/// Why a response has no fit.
pub enum Failure {
    /// The response has too few readings for what is to be estimated.
    TooFewReadings,
    /// In the component of this position, every count is zero, or else every trial a success.
    Unbounded {
        position: usize,
        is_zero: bool,
    },
    Dependent(Dependent),
    /// The links keep growing. The covariate that has moved most is named.
    RunsAway(Option<usize>),
    OutOfSteps,
    Solver(Error),
}

/// What a round has learnt of the covariates, in their basis.
#[derive(Default)]
pub(super) struct Effects {
    /// R, with one row for each covariate.
    pub rough: Array2<f64>,
    /// A matrix C with CCᵀ = S⁻¹.
    pub root: Array2<f64>,
    /// tr(S⁻¹RᵀQR), the degrees of freedom that the covariates add.
    pub freedom: f64,
}

/// The fit of one response, as far as it has come. Nodes are in the order of the [`Arranged`] graph.
pub struct Newton<'a> {
    pub(super) arranged: &'a Arranged,
    pub(super) rules: Rules,
    pub(super) readings: Vec<Reading>,
    pub(super) design: Design,
    /// LX
    rough_sources: Array2<f64>,
    /// Whether each component has a reading.
    pub(super) is_live: Vec<bool>,
    /// The readings, the components that have any, and the nodes of the others.
    pub(super) counts: [f64; 3],
    pub(super) z: Vec<f64>,
    /// Lz
    pub(super) flows: Vec<f64>,
    pub(super) beta: Array1<f64>,
    pub(super) link: Vec<f64>,
    /// The working weight of each node, and the slope of its log likelihood.
    pub(super) working: Vec<[f64; 2]>,
    pub q: f64,
    /// The standard deviation of the noise. It is 1 for counts.
    pub(super) noise_sd: f64,
    /// The degrees of freedom, when they were last measured.
    pub(super) edf: f64,
    /// The diagonal Q of the last step.
    pub(super) precision: Arc<Vec<f64>>,
    pub(super) effects: Effects,
    /// `None` once q and Huber's scale are settled.
    pub(super) search: Option<Search>,
    pub(super) boundary: Option<Boundary>,
    pub(super) steps: usize,
    large_steps: usize,
    /// About the distance from the optimum, in standard errors.
    distance: f64,
}

/// Steps some responses side by side, until each has converged or failed.
pub fn converge(
    fits: &mut [Result<Newton<'_>, Failure>],
    systems: &mut Systems<'_>,
    monitor: &Monitor,
) -> Result<()> {
    loop {
        let is_open = |fit: &&mut Result<Newton<'_>, Failure>| {
            fit.as_ref().is_ok_and(|fit| fit.distance > fit.rules.tolerance)
        };
        let open = Vec::from_iter(fits.iter_mut().filter(is_open));
        let asked =
            Vec::from_iter(open.iter().flat_map(|fit| fit.as_ref().ok()).map(Newton::system));
        if asked.is_empty() {
            return Ok(());
        }
        let solutions = systems.solve(&asked)?;
        monitor.check()?;
        for ((slot, system), solution) in open.into_iter().zip(asked).zip(solutions) {
            let Ok(fit) = slot else { continue };
            match solution.map_err(Failure::Solver).and_then(|found| fit.advance(system, found)) {
                Ok(()) => monitor.tell(crate::Progress::Newton { steps: fit.steps, q: fit.q }),
                Err(failure) => *slot = Err(failure),
            }
        }
    }
}

impl<'a> Newton<'a> {
    /// `x` has one row for each covariate.
    pub fn new(
        arranged: &'a Arranged,
        rules: Rules,
        readings: Vec<Reading>,
        x: ArrayView2<'_, f64>,
        monitor: &Monitor,
    ) -> Result<Self, Failure> {
        let (graph, components, nodes) = (arranged.graph(), &arranged.components, readings.len());
        let means = component_means(rules.family, &readings, arranged)?;
        let is_live = Vec::from_iter(means.iter().map(|mean| !mean.is_nan()));
        let values = readings.iter().filter(|reading| reading.weight > 0.0).count();
        let live = is_live.iter().filter(|&&is_live| is_live).count();
        let dead: usize = components
            .sizes
            .iter()
            .zip(&is_live)
            .map(|(size, &live)| size * usize::from(!live))
            .sum();
        let needs_noise = !rules.family.is_of_counts() && rules.noise_sd.is_none();
        if values == 0 || values < live + x.nrows() + usize::from(needs_noise) {
            return Err(Failure::TooFewReadings);
        }
        let design = Design::of(x, &readings, components, monitor)?;
        let z = tabulate(nodes, |node| {
            let (reading, mean) = (readings[node], means[components.of_node[node] as usize]);
            match rules.family.is_of_counts() {
                _ if mean.is_nan() => 0.0,
                true => rules.family.empirical_link(reading.y, reading.size, mean) - reading.offset,
                false => mean,
            }
        });
        let mut fit = Self {
            arranged,
            rules,
            rough_sources: laplacian_of_rows(graph, design.basis.view()),
            is_live,
            counts: [values, live, dead].map(|count| count as f64),
            flows: laplacian(graph, &z),
            beta: Array1::zeros(x.nrows()),
            link: tabulate(nodes, |node| z[node] + readings[node].offset),
            working: Vec::new(),
            q: 1.0,
            noise_sd: rules.noise_sd.unwrap_or(1.0),
            edf: (live + x.nrows()) as f64,
            precision: Arc::default(),
            effects: Effects::default(),
            search: (rules.q.is_none() || (rules.family.loss() == Loss::Huber && needs_noise))
                .then(Search::default),
            boundary: None,
            steps: 0,
            large_steps: 0,
            distance: f64::INFINITY,
            readings,
            design,
            z,
        };
        if needs_noise {
            let robust =
                (rules.family.loss() == Loss::Huber).then(|| robust_noise_sd(graph, &fit.readings));
            fit.noise_sd = robust
                .flatten()
                .unwrap_or_else(|| (fit.squares(f64::INFINITY)[0] / values as f64).sqrt());
        }
        fit.linearise();
        let [degrees, weights] = sums(nodes, |node| [graph.degree(node), fit.working[node][0]]);
        fit.q = rules.q.unwrap_or(if degrees > 0.0 { degrees / weights / 4.0 } else { 1.0 });
        Ok(fit)
    }

    fn linearise(&mut self) {
        let (family, width) = (self.rules.family, HUBER_WIDTH * self.noise_sd);
        self.working = tabulate(self.link.len(), |node| {
            let Reading { y, size, mut weight, .. } = self.readings[node];
            if weight == 0.0 {
                return [0.0; 2];
            }
            let [residual, variance] = family.residual_and_variance(y, size, self.link[node]);
            if family.loss() == Loss::Huber && weight.sqrt() * residual.abs() > width {
                weight = weight.sqrt() * width / residual.abs();
            }
            [weight * variance, weight * residual]
        });
        if family.loss() == Loss::Huber {
            // A clipped residual adds no curvature, so the weights are scaled to the true mean curvature.
            let [kept] = sums(self.link.len(), |node| {
                [self.working[node][0] / self.readings[node].weight.max(f64::MIN_POSITIVE)]
            });
            let factor = ((self.counts[0] - self.squares(width)[1]) / kept).max(LEAST_CURVATURE);
            self.working.iter_mut().for_each(|cell| cell[0] *= factor);
        }
    }

    fn system(&self) -> System {
        let (graph, nodes, [values, live, dead]) =
            (self.arranged.graph(), self.z.len(), self.counts);
        let q = tabulate(nodes, |node| {
            match self.is_live[self.arranged.components.of_node[node] as usize] {
                true => self.q * self.working[node][0],
                false if graph.degree(node) > 0.0 => STAND_IN * graph.degree(node),
                false => self.q,
            }
        });
        let mut b = tabulate(nodes, |node| self.q * self.working[node][1] - self.flows[node]);
        b.extend(&self.rough_sources);
        System {
            q: Arc::new(q),
            b: Array2::from_shape_vec((1 + self.beta.len(), nodes), b).expect("whole rows"),
            trace_range: self.search.as_ref().map(|_| [dead + live, dead + values]),
        }
    }

    /// Takes a step, and then moves q if that step has come close enough to tell.
    fn advance(&mut self, system: System, solution: Solution) -> Result<(), Failure> {
        self.steps += 1;
        self.precision = system.q;
        let (gradient, solved) = (system.b.row(0), solution.x.row(0));
        let rough = solution.x.slice(s![1.., ..]).to_owned();
        let smooth = &self.design.basis - &rough;
        // This form of S has only the square of the solver's error.
        let weighted = (&rough * &aview1(&self.precision)).dot(&rough.t());
        let s =
            &weighted + &smooth.dot(&laplacian_of_rows(self.arranged.graph(), smooth.view()).t());
        let root = inverse_root(&s).ok_or(Failure::RunsAway(None))?;
        let slopes = &gradient + &aview1(&self.flows);
        let reduced = (self.design.basis.dot(&slopes) - smooth.dot(&gradient)).dot(&root);
        let beta_step = root.dot(&reduced);
        let mut steps = [solved.to_vec(), solved.to_vec()];
        for (step, (rows, sign)) in steps.iter_mut().zip([(&smooth, -1.0), (&rough, 1.0)]) {
            for (row, factor) in rows.rows().into_iter().zip(&beta_step) {
                step.iter_mut().zip(row).for_each(|(step, value)| *step += sign * factor * value);
            }
        }
        let [z_step, link_step] = steps;
        let energies = [gradient.dot(&solved), reduced.dot(&reduced)];
        self.effects = Effects { freedom: (weighted.dot(&root) * &root).sum(), rough, root };

        let used = self.readings.iter().zip(&link_step).filter(|pair| pair.0.weight > 0.0);
        let change = largest(used.map(|pair| *pair.1));
        let is_large = self.rules.family.is_of_counts() && change > SAFE_CHANGE;
        self.large_steps = if is_large { self.large_steps + 1 } else { 0 };
        if self.large_steps > MOST_LARGE_STEPS || !change.is_finite() {
            let moved = (0..beta_step.len())
                .max_by(|&a, &b| beta_step[a].abs().total_cmp(&beta_step[b].abs()));
            return Err(Failure::RunsAway(moved));
        }
        let share = if is_large { self.safe_share(&z_step, &link_step) } else { 1.0 };
        self.z.iter_mut().zip(&z_step).for_each(|(z, step)| *z += share * step);
        self.link.iter_mut().zip(&link_step).for_each(|(link, step)| *link += share * step);
        self.beta.scaled_add(share, &beta_step);
        self.flows = laplacian(self.arranged.graph(), &self.z);
        if let Some([trace, _]) = solution.trace {
            self.edf = trace - self.counts[2] + self.effects.freedom;
        }
        let last_scale = self.noise_sd;
        self.update_noise(solution.trace.is_some());
        let is_scale_moving = self.rules.family.loss() == Loss::Huber
            && (self.noise_sd / last_scale - 1.0).abs() > SETTLED_SCALE
            && !self.is_at_rounding(self.noise_sd);
        let before = std::mem::take(&mut self.working);
        self.linearise();
        match solution.trace {
            Some(_) if is_scale_moving => {}
            Some([_, error]) => self.move_q(&before, error, solution.is_exact),
            None => {
                self.distance = self.distance_left(energies, &link_step, change, solution.is_exact)
            }
        }
        match self.steps >= self.rules.most_steps && self.distance > self.rules.tolerance {
            true => Err(Failure::OutOfSteps),
            false => Ok(()),
        }
    }

    /// The largest of 1, ½, ¼ and so on by which a step of counts lowers the objective.
    fn safe_share(&self, z_step: &[f64], link_step: &[f64]) -> f64 {
        let (family, flow_step) = (self.rules.family, laplacian(self.arranged.graph(), z_step));
        let rise = |share: f64| {
            sums(z_step.len(), |node| {
                let (Reading { y, size, weight, .. }, link) =
                    (self.readings[node], self.link[node]);
                let penalty =
                    share * z_step[node] * (2.0 * self.flows[node] + share * flow_step[node]);
                let loss =
                    |link| if weight > 0.0 { family.loss_of_count(y, size, link) } else { 0.0 };
                [2.0 * self.q * weight * (loss(link + share * link_step[node]) - loss(link))
                    + penalty]
            })[0]
        };
        (0..60)
            .map(|halvings| 0.5_f64.powi(halvings))
            .find(|&share| rise(share) <= 0.0)
            .unwrap_or(0.0)
    }

    /// Whether a size on the scale of the links is no more than their rounding.
    pub(super) fn is_at_rounding(&self, size: f64) -> bool {
        size <= 1e-14 * largest(self.link.iter().copied())
    }

    /// What a step leaves undone, in standard errors. `energies` are its squared lengths in z and in β.
    fn distance_left(
        &self,
        energies: [f64; 2],
        link_step: &[f64],
        change: f64,
        is_exact: bool,
    ) -> f64 {
        let unit = self.q.sqrt() * self.noise_sd;
        let length = (energies[0] + energies[1]).abs().sqrt() / unit;
        let solver_error = if is_exact { 1e-8 } else { STEP_TOLERANCE };
        match self.rules.family.loss() {
            _ if self.is_at_rounding(change) => 0.0,
            Loss::Squares => length * solver_error,
            // Reweighting converges only linearly, so its last step is measured at every node.
            Loss::Huber => {
                let diagonal = |node| self.precision[node] + self.arranged.graph().degree(node);
                let scaled =
                    link_step.iter().enumerate().map(|(node, step)| step * diagonal(node).sqrt());
                2.0 * largest(scaled).max(energies[1].sqrt()) / unit
            }
            Loss::Counts if change > LAST_CHANGE => f64::INFINITY,
            Loss::Counts => length * (solver_error + change),
        }
    }
}

/// The mean reading of each component, less any offset, or NaN if it has none.
fn component_means(
    family: Family,
    readings: &[Reading],
    arranged: &Arranged,
) -> Result<Vec<f64>, Failure> {
    let components = &arranged.components;
    let mut means = vec![[0.0; 2]; components.sizes.len()];
    for (reading, &component) in
        readings.iter().zip(&components.of_node).filter(|pair| pair.0.weight > 0.0)
    {
        let [mean, mass] = &mut means[component as usize];
        let value = if family.is_of_counts() {
            reading.y / reading.size
        } else {
            reading.y - reading.offset
        };
        *mass += reading.weight * reading.size;
        *mean += (value - *mean) * (reading.weight * reading.size / *mass);
    }
    let means =
        Vec::from_iter(means.iter().map(|&[mean, mass]| if mass > 0.0 { mean } else { f64::NAN }));
    let mean_at = |position: usize| means[components.of_node[position] as usize];
    let is_unbounded = |&position: &usize| {
        let mean = mean_at(position);
        readings[position].weight > 0.0
            && (mean == 0.0 && family.is_of_counts()
                || mean == 1.0 && family.size() == Some(Size::Trials))
    };
    match (0..readings.len())
        .filter(is_unbounded)
        .min_by_key(|&position| arranged.node_at(position))
    {
        Some(position) => Err(Failure::Unbounded { position, is_zero: mean_at(position) == 0.0 }),
        None => Ok(means),
    }
}
