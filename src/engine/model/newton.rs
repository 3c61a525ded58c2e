//! Newton's method for one response, interleaved with the search for q.
//!
//! Here L includes the ties of any islands, and Q is the part of the diagonal that comes from the readings. With g the
//! gradient in z, G = (Q + L)⁻¹, R = GLX = (I − K)X and S = XᵀQR, a step is δβ = S⁻¹(Xᵀ(g + Lz) − (KX)ᵀg) and
//! δz = Gg − KXδβ. It is solved for as a change, so a loose solve slows the iteration but does not move its end.

use std::borrow::Cow;
use std::sync::Arc;

use ndarray::{Array1, Array2, Axis, aview1, s};

use super::design::{Design, inverse_root};
use super::family::{Family, HUBER_WIDTH};
use super::islands::Islands;
use super::probes;
use super::readings::{Reading, robust_noise_sd};
use super::rules::{Boundary, Failure, Part, Rules};
use super::systems::{Arranged, STEP_TOLERANCE, Solution, System, Systems};
use super::vectors::{laplacian, largest};
use crate::Result;
use crate::kernel::parallel::{sums, tabulate};
use crate::monitor::Monitor;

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

/// The steps in z, u and η.
type Steps = [Vec<f64>; 3];

/// A search for the variances that is under way.
pub(super) struct Search {
    /// The rate of the priors.
    pub rate: f64,
    pub last_step: [f64; 2],
    /// The share of each step that is taken. It falls if the steps swing to and fro.
    pub damping: f64,
    pub probes: usize,
}

/// The fit of one response, as far as it has come. Nodes are in the order of the [`Arranged`] graph.
pub struct Newton<'a> {
    pub(super) arranged: &'a Arc<Arranged>,
    pub(super) rules: Rules,
    pub(super) readings: Vec<Reading>,
    /// The number of readings.
    pub values: f64,
    pub(super) design: Design,
    pub(super) islands: Islands<'a>,
    pub(super) z: Vec<f64>,
    /// Lz
    pub(super) flows: Vec<f64>,
    pub(super) own_effects: Vec<f64>,
    pub(super) beta: Array1<f64>,
    pub link: Vec<f64>,
    /// The working weight of each node, and the slope of its log likelihood.
    pub working: Vec<[f64; 2]>,
    pub q: f64,
    /// τ²/φ
    pub(super) own_variance: f64,
    /// The standard deviation of the noise. It is 1 for counts.
    pub noise_sd: f64,
    /// The degrees of freedom, when they were last measured.
    pub(super) edf: f64,
    /// The diagonal of the last step's system, without the degrees.
    pub precision: Arc<Vec<f64>>,
    /// A matrix C with CCᵀ = S⁻¹, as of the last step.
    pub(super) root: Array2<f64>,
    /// CᵀRᵀ, with one row for each covariate of the basis.
    pub(super) effects: Array2<f64>,
    /// Rows whose squares are the variance that uncertain q and τ add to each link, and then to each coefficient.
    pub(super) averaging: Array2<f64>,
    /// `None` once the variances and Huber's scale are settled.
    pub(super) search: Option<Search>,
    pub(super) boundary: Option<Boundary>,
    pub(super) steps: usize,
    large_steps: usize,
    /// About the distance from the optimum, in standard errors.
    pub(super) distance: f64,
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
        arranged: &'a Arc<Arranged>,
        rules: Rules,
        mut readings: Vec<Reading>,
        x: Array2<f64>,
        monitor: &Monitor,
    ) -> Result<Self, Failure> {
        let (graph, nodes) = (arranged.graph(), readings.len());
        let values = readings.iter().filter(|reading| reading.weight > 0.0).count();
        let (islands, z) = Islands::new(&arranged.components, rules, &mut readings)?;
        let is_of_counts = rules.family.is_of_counts();
        let needs_noise = !is_of_counts && rules.noise_sd.is_none();
        let fixed = islands.free_levels() + usize::from(islands.have_common_level) + x.nrows();
        if values == 0 || values < fixed + usize::from(needs_noise) {
            return Err(Failure::TooFewReadings);
        }
        let design = Design::of(x, &readings, &islands, monitor)?;
        let mut fit = Self {
            arranged,
            rules,
            values: values as f64,
            islands,
            flows: Vec::new(),
            own_effects: vec![0.0; nodes],
            beta: Array1::zeros(design.basis.nrows()),
            link: tabulate(nodes, |node| z[node] + readings[node].offset),
            working: Vec::new(),
            q: 1.0,
            own_variance: 0.0,
            noise_sd: rules.noise_sd.unwrap_or(1.0),
            edf: fixed as f64,
            precision: Arc::default(),
            root: Array2::default((0, 0)),
            effects: Array2::default((0, 0)),
            averaging: Array2::zeros((0, nodes + design.basis.nrows())),
            search: None,
            boundary: None,
            steps: 0,
            large_steps: 0,
            distance: f64::INFINITY,
            readings,
            design,
            z,
        };
        let is_robust = rules.family == Family::Huber;
        if needs_noise {
            let robust = is_robust.then(|| robust_noise_sd(graph, &fit.readings)).flatten();
            let squares = fit.squares(f64::INFINITY)[0];
            // Islands of one reading each leave no residuals to start from.
            let between = fit.islands.spread(&fit.z) * fit.total_weight();
            fit.noise_sd = robust
                .unwrap_or((if squares > 0.0 { squares } else { between } / fit.values).sqrt());
        }
        fit.linearise();
        let [degrees, weights] = sums(nodes, |node| [graph.degree(node), fit.working[node][0]]);
        fit.q = rules.q.unwrap_or(degrees.max(f64::from(degrees == 0.0)) / weights / 4.0);
        let has_own_effects =
            rules.part == Part::Levels || rules.part == Part::Whole && is_of_counts;
        if rules.q.is_none() && has_own_effects {
            fit.own_variance = 0.1 * fit.values / weights;
        }
        fit.search = (rules.q.is_none() || is_robust && needs_noise).then(|| fit.start_search());
        fit.tie_islands();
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
            if family == Family::Huber && weight.sqrt() * residual.abs() > width {
                weight = weight.sqrt() * width / residual.abs();
            }
            [weight * variance, weight * residual]
        });
        if family == Family::Huber {
            // A clipped residual adds no curvature, so the weights are scaled to the true mean curvature.
            let [kept] = sums(self.link.len(), |node| {
                [self.working[node][0] / self.readings[node].weight.max(f64::MIN_POSITIVE)]
            });
            let factor = ((self.values - self.squares(width)[1]) / kept).max(LEAST_CURVATURE);
            self.working.iter_mut().for_each(|cell| cell[0] *= factor);
        }
    }

    /// Lx, with the ties of the islands.
    pub(super) fn prior_times(&self, x: &[f64]) -> Vec<f64> {
        let mut flows = laplacian(self.arranged.graph(), x);
        (0..x.len()).for_each(|node| flows[node] += self.islands.tie(node) * x[node]);
        flows
    }

    /// 1/(1 + τ²v): the share of each link that is the smoothed value. The rest follows the node's own reading.
    pub(super) fn borrowed_shares(&self) -> Vec<f64> {
        tabulate(self.z.len(), |node| 1.0 / (1.0 + self.own_variance * self.working[node][0]))
    }

    /// The nodes that share a level which q has no say in: a component, or the cells of one node of a series.
    pub(super) fn level_groups(&self) -> Cow<'_, [u32]> {
        let Part::Changes { nodes } = self.rules.part else { return self.islands.of_node.into() };
        tabulate(self.z.len(), |cell| (self.arranged.order.node_at(cell) % nodes) as u32).into()
    }

    /// The system of the next step. Its right-hand sides are g, LX, and during a search Lf₁, Lf₂ and any probes.
    fn system(&self) -> System {
        let (graph, nodes, shares) = (self.arranged.graph(), self.z.len(), self.borrowed_shares());
        let q = tabulate(nodes, |node| match self.islands.is_live(node) {
            true => self.q * shares[node] * self.working[node][0] + self.islands.tie(node),
            false if graph.degree(node) > 0.0 => STAND_IN * graph.degree(node),
            false => self.q,
        });
        let mut b = tabulate(nodes, |node| {
            let [weight, slope] = self.working[node];
            self.q * shares[node] * (slope + weight * self.own_effects[node]) - self.flows[node]
        });
        for row in self.design.basis.rows() {
            b.extend(self.prior_times(&row.to_vec()));
        }
        // The first step only brings the links near.
        let search = self.search.as_ref().filter(|_| self.steps > 0);
        let is_factored =
            self.arranged.exact.is_some() && !matches!(self.rules.part, Part::Changes { .. });
        if let Some(search) = search {
            b.extend(&self.flows);
            b.extend(self.prior_times(&self.second_part()));
            let groups = self.level_groups();
            for probe in (0..search.probes as u64).filter(|_| !is_factored) {
                b.extend(probes::source(&q, &groups, self.rules.seed, probe));
            }
        }
        System {
            q: Arc::new(q),
            b: Array2::from_shape_vec((b.len() / nodes, nodes), b).expect("whole rows"),
            wants_diagonal: search.is_some() && is_factored,
        }
    }

    /// Takes a step, and then moves the variances if that step has come close enough to tell.
    fn advance(&mut self, system: System, solution: Solution) -> Result<(), Failure> {
        self.steps += 1;
        self.precision = system.q.clone();
        let (nodes, shares) = (self.z.len(), self.borrowed_shares());
        let weights = Array1::from(tabulate(nodes, |node| shares[node] * self.working[node][0]));
        let q = &weights * self.q;
        let (gradient, solved) = (system.b.row(0), solution.x.row(0));
        let (rough, rest) = solution.x.slice(s![1.., ..]).split_at(Axis(0), self.beta.len());
        let smooth = &self.design.basis - &rough;
        // This form of S has only the square of the solver's error.
        let mut s = (&rough * &q).dot(&rough.t());
        for (mut sums, row) in s.rows_mut().into_iter().zip(smooth.rows()) {
            sums += &smooth.dot(&aview1(&self.prior_times(&row.to_vec())));
        }
        let root = inverse_root(&s).ok_or(Failure::RunsAway(None))?;
        let pulls = &gradient + &aview1(&self.flows);
        let reduced = (self.design.basis.dot(&pulls) - smooth.dot(&gradient)).dot(&root);
        let beta_step = root.dot(&reduced);
        let energies = [gradient.dot(&solved), reduced.dot(&reduced)];
        self.effects = root.t().dot(&rough);
        self.root = root;
        let slopes = (rest.nrows() > 0).then(|| self.slopes(rest.slice(s![..2, ..]), &q));

        let (mut z_step, mut link_step) = (solved.to_owned(), solved.to_owned());
        for (covariate, &step) in beta_step.iter().enumerate() {
            z_step.scaled_add(-step, &smooth.row(covariate));
            link_step.scaled_add(step, &rough.row(covariate));
        }
        let own_step = tabulate(nodes, |node| {
            let pull = pulls[node] / self.q - weights[node] * link_step[node];
            self.own_variance * pull - self.own_effects[node]
        });
        link_step += &aview1(&own_step);
        let steps = [z_step.to_vec(), own_step, link_step.to_vec()];
        let change = self.take_step(&steps, &beta_step)?;

        let leverages = slopes.as_ref().map(|_| self.leverages(&system, &solution, &q));
        self.edf = leverages.as_ref().map_or(self.edf, |leverages| leverages.iter().sum());
        let last_scale = self.noise_sd;
        self.update_noise();
        let is_scale_moving = (self.noise_sd / last_scale - 1.0).abs() > SETTLED_SCALE
            && !self.is_at_rounding(self.noise_sd);
        self.linearise();
        if let Some((slopes, leverages)) = slopes.zip(leverages)
            && !is_scale_moving
            && self.large_steps == 0
        {
            self.move_variances(slopes, &leverages, &weights);
        }
        if self.search.is_none() {
            self.distance = self.distance_left(energies, &steps[2], change);
        }
        match self.steps >= self.rules.most_steps && self.distance > self.rules.tolerance {
            true => Err(Failure::OutOfSteps),
            false => Ok(()),
        }
    }

    /// The weight of each reading in its own smoothed value. `q` is the readings' part of the system's diagonal.
    fn leverages(&self, system: &System, solution: &Solution, q: &Array1<f64>) -> Vec<f64> {
        let of_pattern = match &solution.diagonal {
            Some(diagonal) => tabulate(q.len(), |node| system.q[node] * diagonal[node]),
            None => {
                let rows = s![3 + self.beta.len().., ..];
                let pairs = [system.b.slice(rows), solution.x.slice(rows)];
                probes::leverages(self.arranged.graph(), &system.q, &self.level_groups(), pairs)
            }
        };
        let of_covariates = self.effects.pow2().sum_axis(Axis(0));
        tabulate(q.len(), |node| match system.q[node] {
            // What a probe finds at a gap belongs to the sum, since it corrects the solver's error.
            0.0 => of_pattern[node],
            whole => q[node] * (of_pattern[node] / whole + of_covariates[node]),
        })
    }

    /// Takes as much of the steps as is safe. Returns the largest step of a link with a reading.
    fn take_step(&mut self, steps: &Steps, beta_step: &Array1<f64>) -> Result<f64, Failure> {
        let used = self.readings.iter().zip(&steps[2]).filter(|pair| pair.0.weight > 0.0);
        let change = largest(used.map(|pair| *pair.1));
        let is_large = self.rules.family.is_of_counts() && change > SAFE_CHANGE;
        self.large_steps = if is_large { self.large_steps + 1 } else { 0 };
        if self.large_steps > MOST_LARGE_STEPS || !change.is_finite() {
            let moved = (0..self.design.to_original.nrows())
                .max_by(|&a, &b| beta_step[a].abs().total_cmp(&beta_step[b].abs()));
            return Err(Failure::RunsAway(moved));
        }
        let share = if is_large { self.safe_share(steps) } else { 1.0 };
        let parts = [&mut self.z, &mut self.own_effects, &mut self.link];
        for (values, step) in parts.into_iter().zip(steps) {
            values.iter_mut().zip(step).for_each(|(value, step)| *value += share * step);
        }
        self.beta.scaled_add(share, beta_step);
        self.flows = self.prior_times(&self.z);
        Ok(change)
    }

    /// The largest of 1, ½, ¼ and so on by which a step of counts lowers the objective.
    fn safe_share(&self, [z_step, own_step, link_step]: &Steps) -> f64 {
        let (family, flow_step) = (self.rules.family, self.prior_times(z_step));
        let own_weight = if self.own_variance > 0.0 { self.q / self.own_variance } else { 0.0 };
        let rise = |node: usize, share: f64| {
            let Reading { y, size, weight, .. } = self.readings[node];
            let loss = |link| if weight > 0.0 { family.loss_of_count(y, size, link) } else { 0.0 };
            let of_loss = loss(self.link[node] + share * link_step[node]) - loss(self.link[node]);
            let of_pattern = z_step[node] * (2.0 * self.flows[node] + share * flow_step[node]);
            let of_own = own_step[node] * (2.0 * self.own_effects[node] + share * own_step[node]);
            2.0 * self.q * weight * of_loss + share * (of_pattern + own_weight * of_own)
        };
        let is_safe = |&share: &f64| sums(z_step.len(), |node| [rise(node, share)])[0] <= 0.0;
        (0..60).map(|halvings| 0.5_f64.powi(halvings)).find(is_safe).unwrap_or(0.0)
    }

    /// Whether a size on the scale of the links is no more than their rounding.
    pub(super) fn is_at_rounding(&self, size: f64) -> bool {
        size <= 1e-14 * largest(self.link.iter().copied())
    }

    /// What a step leaves undone, in standard errors. `energies` are its squared lengths in z and in β.
    fn distance_left(&self, energies: [f64; 2], link_step: &[f64], change: f64) -> f64 {
        let solver_error = if self.arranged.exact.is_some() { 1e-8 } else { STEP_TOLERANCE };
        let unit = self.q.sqrt() * self.noise_sd;
        let length = (energies[0] + energies[1]).abs().sqrt() / unit;
        match self.rules.family {
            _ if self.is_at_rounding(change) => 0.0,
            Family::Gaussian => length * solver_error,
            // Reweighting converges only linearly, so its last step is measured at every node.
            Family::Huber => {
                let diagonal = |node| self.precision[node] + self.arranged.graph().degree(node);
                let scaled =
                    link_step.iter().enumerate().map(|(node, step)| step * diagonal(node).sqrt());
                2.0 * largest(scaled).max(energies[1].sqrt()) / unit
            }
            _ if change > LAST_CHANGE => f64::INFINITY,
            _ => length * (solver_error + change),
        }
    }
}
