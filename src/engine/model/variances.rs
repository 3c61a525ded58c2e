//! Chooses the variance φq of the pattern, and a second one: τ² of the own effects, or φ of the noise.
//!
//! Their logarithms θ go to the mode of the posterior, by the average information of Gilmour, Thompson and Cullis
//! (1995). With f₁ = z, f₂ the own effects or the residuals, and P f what a fit leaves of f, that information is
//! H_ab = f_aᵀ W P f_b/2φ. The same P f_a is how the links move with θ_a, so the uncertainty of θ adds
//! (Pf)ᵀH⁻¹(Pf) to their variance (Kass and Steffey 1989). That averages the fit over q and τ.

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1, stack};

use super::design::inverse_root;
use super::family::Family;
use super::newton::{Newton, Search};
use super::rules::{Boundary, Part};
use super::vectors::marked_groups;
use crate::kernel::parallel::{sums, tabulate};

/// The standard deviations of counts' pattern and own effects have exponential priors with a chance of 1% above 1.
const RATE_FOR_COUNTS: f64 = 4.6;
/// The rate for measurements, in units of their own standard deviation. The pattern may well be all of that.
const RATE_FOR_MEASUREMENTS: f64 = 1.5;
/// The longest step in θ.
const LONGEST_STEP: f64 = 3.0;
/// A search that takes more steps is drifting along a ridge, on which the fit hardly changes.
const MOST_STEPS: usize = 100;
/// Probes locate θ no closer than this.
const NOISY_TOLERANCE: f64 = 0.03;
/// A Huber fit keeps q times the mean weight below this many mean degrees. Beyond, an outlier would pass for signal.
const MOST_ROBUST_Q: f64 = 1.0;
/// With less information than this, a variance cannot be told from zero.
const LEAST_INFORMATION: f64 = 0.5;
/// With fewer degrees of freedom the likelihood is flat, and one probe would leave too much noise.
const AMPLE_FREEDOM: f64 = 2000.0;
/// The probes for ample and for little freedom. With the other right-hand sides they fill a tile.
const PROBES: [usize; 2] = [1, 13];
/// A small graph gets as many probes as have this many values in all, up to a limit.
const PROBE_VALUES: [usize; 2] = [1 << 16, 253];

/// How a fit moves with the two variances, as of the start of a step.
pub(super) struct Slopes {
    /// One row for each variance, over the links and then the coefficients of the basis.
    rows: Array2<f64>,
    information: Array2<f64>,
    energies: [f64; 2],
}

impl Newton<'_> {
    pub(super) fn start_search(&self) -> Search {
        let spread = (self.squares(f64::INFINITY)[0] / self.total_weight()).sqrt();
        let between = self.islands.spread(&self.z).sqrt();
        let of_mean = self.noise_sd / self.total_weight().sqrt();
        let rate = match self.rules.family.is_of_counts() {
            true => RATE_FOR_COUNTS,
            false => RATE_FOR_MEASUREMENTS / spread.hypot(between).max(of_mean),
        };
        let probes = PROBES[usize::from(self.values < 4.0 * AMPLE_FREEDOM)];
        let probes = probes.max((PROBE_VALUES[0] / self.z.len()).min(PROBE_VALUES[1]));
        Search { rate, last_step: [0.0; 2], damping: 1.0, probes }
    }

    /// Whether the second variance is that of the noise.
    pub(super) fn chooses_noise(&self) -> bool {
        self.rules.family == Family::Gaussian && self.rules.noise_sd.or(self.rules.q).is_none()
    }

    /// What the covariates leave of the readings, with their mean variance at a noise level of 1, if the noise was
    /// chosen so low that the fit spends more than this share of them. A gap is NaN.
    pub fn unsmoothed(&self, share: f64) -> Option<(Vec<f64>, f64)> {
        (self.chooses_noise() && self.edf > share * self.values).then_some(())?;
        let known = |node: usize| Some(self.readings[node]).filter(|reading| reading.weight > 0.0);
        let left =
            |node: usize| known(node).map(|reading| reading.y - self.link[node] + self.z[node]);
        let [variances] =
            sums(self.z.len(), |node| [known(node).map_or(0.0, |reading| reading.weight.recip())]);
        Some((
            tabulate(self.z.len(), |node| left(node).unwrap_or(f64::NAN)),
            variances / self.values,
        ))
    }

    /// Starts the search for q again, at this noise level.
    pub fn fix_noise(&mut self, deviation: f64) {
        self.q *= (self.noise_sd / deviation).powi(2);
        (self.noise_sd, self.rules.noise_sd) = (deviation, Some(deviation));
        (self.search, self.distance) = (Some(self.start_search()), f64::INFINITY);
        self.tie_islands();
    }

    /// f₂: the residuals if the noise is chosen, and otherwise the own effects.
    pub(super) fn second_part(&self) -> Vec<f64> {
        tabulate(self.z.len(), |node| match self.readings[node] {
            reading if self.chooses_noise() && reading.weight > 0.0 => reading.y - self.link[node],
            _ => self.own_effects[node],
        })
    }

    /// The squared length of f₁ and of f₂ under their priors, times φ.
    fn energies(&self) -> [f64; 2] {
        let [squares] = sums(self.z.len(), |node| [self.own_effects[node].powi(2)]);
        let second = match self.chooses_noise() {
            true => self.squares(f64::INFINITY)[0],
            false => squares / self.own_variance.max(f64::MIN_POSITIVE),
        };
        [self.penalty() / self.q, second]
    }

    /// `rough` is what a smoothing leaves of f₁ and f₂, and `q` is the part of Q that comes from the readings.
    pub(super) fn slopes(&self, rough: ArrayView2<'_, f64>, q: &Array1<f64>) -> Slopes {
        let parts = stack![Axis(0), aview1(&self.z), aview1(&self.second_part())];
        let reduced = (&rough * q).dot(&self.design.basis.t()).dot(&self.root);
        let mut rows = &rough - &reduced.dot(&self.effects);
        let information = (&rows * q).dot(&parts.t()) / (2.0 * self.q);
        if self.chooses_noise() {
            rows.row_mut(1).scaled_add(-1.0, &parts.row(1));
        }
        rows *= &aview1(&self.borrowed_shares());
        let coefficients = -reduced.dot(&self.root.t());
        rows.append(Axis(1), coefficients.view()).expect("two rows");
        Slopes { rows, information, energies: self.energies() }
    }

    /// Moves the variances, or ends the search. `leverages` has the weight of each reading in its own smoothed
    /// value, and `weights` are those of the same system.
    pub(super) fn move_variances(
        &mut self,
        slopes: Slopes,
        leverages: &[f64],
        weights: &Array1<f64>,
    ) {
        let Some(mut search) = self.search.take().filter(|_| self.rules.q.is_none()) else {
            return;
        };
        if self.is_at_rounding(self.noise_sd) && !self.rules.family.is_of_counts() {
            self.boundary = Some(Boundary::Flat);
            return;
        }
        let (phi, chooses_noise) = (self.dispersion(), self.chooses_noise());
        let [edf, own_freedom] = sums(leverages.len(), |node| {
            [leverages[node], self.own_variance * weights[node] * (1.0 - leverages[node])]
        });
        let (second, second_freedom) = match chooses_noise {
            true => (self.values / self.total_weight(), self.values - edf),
            false => (self.own_variance, own_freedom),
        };
        let freedoms = [edf - self.fixed_freedom(), second_freedom];
        let deviations =
            [self.q * self.arranged.resistance, second].map(|variance| (phi * variance).sqrt());
        let energies = self.energies();
        // The information is that of the parts before the step, so it is scaled to their new size.
        let growth = [0, 1].map(|a| (energies[a] / slopes.energies[a]).sqrt());
        let growth = growth.map(|ratio| if ratio.is_finite() { ratio } else { 0.0 });
        let information = Array2::from_shape_fn((2, 2), |(a, b)| {
            slopes.information[[a, b]].midpoint(slopes.information[[b, a]]) * growth[a] * growth[b]
                / phi
        });
        let (mut curvature, mut gradient) = (information.clone(), Array1::<f64>::zeros(2));
        for a in 0..2 {
            let of_likelihood = (energies[a] / phi - freedoms[a]) / 2.0;
            let prior_slope = search.rate * deviations[a] / 2.0;
            gradient[a] = if deviations[a] > 0.0 { of_likelihood + 0.5 - prior_slope } else { 0.0 };
            curvature[[a, a]] =
                information[[a, a]].abs() + (-of_likelihood).max(0.0) + prior_slope / 2.0;
            curvature[[a, a]] += f64::from(deviations[a] == 0.0);
        }
        let root = inverse_root(&curvature)
            .unwrap_or_else(|| Array2::from_diag(&curvature.diag().sqrt().recip()));
        // Newton's step is taken in the variances themselves, which is exact where one runs towards zero.
        let change = root.dot(&gradient.dot(&root));
        let mut step =
            [0, 1].map(|a| change[a].max(-1.0).ln_1p().clamp(-LONGEST_STEP, LONGEST_STEP));
        if self.rules.family == Family::Huber {
            let [degrees] = sums(leverages.len(), |node| [self.arranged.graph().degree(node)]);
            step[0] = step[0]
                .min((MOST_ROBUST_Q * degrees.max(1e-300) / self.total_weight() / self.q).ln());
        }

        let is_exact = self.arranged.exact.is_some();
        // Probes cannot count the few degrees of freedom that a lower noise would leave.
        if chooses_noise && !is_exact && second_freedom < 0.03 * self.values {
            step[1] = step[1].max(0.0);
        }
        let closeness =
            if is_exact { self.rules.tolerance.clamp(1e-5, 0.01) } else { NOISY_TOLERANCE };
        // Own effects matter as far as they take a share of the degrees of freedom.
        let share = if chooses_noise { 1.0 } else { (own_freedom / (own_freedom + edf)).sqrt() };
        let left = step[0].abs().max(share * step[1].abs());
        let has_few_probes = !is_exact && edf < AMPLE_FREEDOM && search.probes < PROBES[1];
        let pull_moved = (self.pull() / self.islands.pull).ln().abs();
        if left.max(pull_moved / 10.0) <= closeness && !has_few_probes || self.steps > MOST_STEPS {
            self.averaging = root.t().dot(&slopes.rows);
            self.boundary = match [0, 1].map(|a| information[[a, a]] < LEAST_INFORMATION) {
                [true, _] => Some(Boundary::Flat),
                [_, true] if chooses_noise => Some(Boundary::Unsmoothed),
                _ => None,
            };
            return;
        }
        let swings = |a: usize| step[a] / search.last_step[a] < -0.7 && step[a].abs() > closeness;
        if (0..2).any(swings) && self.steps > 4 {
            search.damping *= 0.7;
        }
        search.last_step = step;
        search.probes = if has_few_probes { PROBES[1] } else { search.probes };
        let [pattern, second] = step.map(|step| (search.damping * step).exp());
        if chooses_noise {
            self.q *= pattern / second;
            self.noise_sd *= second.sqrt();
        } else {
            self.q *= pattern;
            self.own_variance *= second;
        }
        self.tie_islands();
        self.search = Some(search);
    }

    /// The degrees of freedom that no prior holds: the coefficients and the free levels.
    fn fixed_freedom(&self) -> f64 {
        let is_read = |cell: usize| self.readings[cell].weight > 0.0;
        let levels = match self.rules.part {
            Part::Changes { .. } => marked_groups(&self.level_groups(), is_read),
            Part::Whole | Part::Levels => self.islands.free_levels(),
        };
        (levels + self.beta.len()) as f64
    }

    /// φq/ω². The spread ω of the components' levels is at least that which the pattern is expected to have.
    fn pull(&self) -> f64 {
        let seen = self.islands.spread(&self.z) / (self.q * self.dispersion());
        1.0 / self.arranged.resistance.max(seen)
    }

    /// Brings the islands' ties up to date, and with them the slope of the penalty.
    pub(super) fn tie_islands(&mut self) {
        self.islands.pull = self.pull();
        self.flows = self.prior_times(&self.z);
    }
}
