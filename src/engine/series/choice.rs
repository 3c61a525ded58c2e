//! Chooses the time weight and q by hiding readings, and seeing how well they are filled.
//!
//! Hiding single cells would favour time too much, because real gaps are runs. So the series' own gaps are
//! moved to other nodes and times.

use super::cells::{Series, Smoothing, add_offsets, per_cell, working};
use crate::engine::model::readings::Reading;
use crate::engine::report::{Choice, Trial};
use crate::graph::random::Random;
use crate::terms::to_three_digits;
use crate::{Error, Result};

/// The cells of the sample that a choice is made on, and the least times that it has all the same.
pub const SAMPLE: [usize; 2] = [1 << 17, 32];
/// The stretches that a sample of a long series consists of.
const STRETCHES: usize = 4;
/// The share of the readings that is hidden.
const HIDDEN_SHARE: f64 = 0.1;
/// If moving the gaps so many times hides less than a tenth of that share, single cells are hidden too.
const MOST_MOVES: usize = 16;
const TOLERANCE: f64 = 3e-3;
/// The search goes in powers of 4 from its start: for the time weight over the mean degree, and for q over
/// their sum.
const RANGES: [[f64; 2]; 2] = [[-5.0, 5.0], [-5.0, 2.5]];
/// A smaller gain is not worth a move.
const LEAST_GAIN: f64 = 1e-3;

/// How closely a smoothing keeps to the readings.
#[derive(Clone, Copy, PartialEq)]
pub enum Hold {
    Given(f64),
    Chosen,
    Clamped,
}

/// The parameters of a series.
pub struct Chosen {
    pub weight: f64,
    /// What the weight of each reading is multiplied by, or `None` for clamping.
    pub q: Option<f64>,
    /// The choice of q, if it was chosen.
    pub choice: Option<Choice>,
}

impl Series<'_> {
    /// The times of a sample of this size: stretches that are spread evenly over the readings. It does not
    /// depend on the memory, so the job is refused unless it fits.
    pub fn sample(&self, size: [usize; 2]) -> Result<Vec<usize>> {
        let wanted = self.times_of(size);
        self.require(wanted)?;
        let length = if wanted == self.times() { wanted } else { wanted / STRETCHES };
        let readings: f64 = self.known.iter().map(|&known| f64::from(known)).sum();
        let (mut times, mut passed, mut taken) = (Vec::<usize>::new(), 0.0, 0);
        for (time, &known) in self.known.iter().enumerate() {
            passed += f64::from(known);
            if taken < STRETCHES && passed >= (taken as f64 + 0.5) / STRETCHES as f64 * readings {
                let first = time.saturating_sub(length / 2).min(self.times() - length);
                times.extend(first.max(times.last().map_or(0, |last| last + 1))..first + length);
                taken += 1;
            }
        }
        Ok(times)
    }

    /// The readings of a sample, with levels of its own in their offsets.
    pub fn read_sample(&self, times: &[usize]) -> Result<Vec<Reading>> {
        let mut readings = self.read(times)?;
        let levels = self.levels_of(&readings)?;
        add_offsets(&mut readings, &levels);
        Ok(readings)
    }

    /// The mean degree of the graph, or 1 if it has no edges.
    pub fn usual_weight(&self) -> f64 {
        let degrees: f64 = (0..self.nodes()).map(|node| self.data.graph.degree(node)).sum();
        if degrees > 0.0 { degrees / self.nodes() as f64 } else { 1.0 }
    }

    /// Chooses whichever of the time weight and q is not given.
    pub fn choose(&self, weight: Option<f64>, hold: Hold) -> Result<Chosen> {
        let given = if let Hold::Given(q) = hold { Some(q) } else { None };
        if let Some(weight) = weight.filter(|_| hold != Hold::Chosen) {
            return Ok(Chosen { weight, q: given, choice: None });
        }
        let trials = Trials::new(self)?;
        let degree = self.usual_weight();
        let values = |at: [f64; 2]| {
            let weight = weight.unwrap_or_else(|| to_three_digits(4_f64.powf(at[0]) * degree));
            let q = || to_three_digits(4_f64.powf(at[1]) * (degree + weight) / trials.mean_weight);
            (weight, (hold != Hold::Clamped).then(|| given.unwrap_or_else(q)))
        };
        let mut tried: Vec<([f64; 2], f64)> = Vec::new();
        let mut score = |at: [f64; 2]| {
            if let Some(known) = tried.iter().find(|earlier| earlier.0 == at) {
                return Ok(known.1);
            }
            tried.push((at, trials.error(values(at))?));
            Ok(tried[tried.len() - 1].1)
        };
        let best = compass_search([weight.is_none(), hold == Hold::Chosen], &mut score)?;
        let (weight, q) = values(best);
        let choice = q.filter(|_| hold == Hold::Chosen).map(|value| {
            let trial = |&(at, score): &([f64; 2], f64)| {
                Some(Trial { value: values(at).1?, score, trace: None })
            };
            let at_best_weight = tried.iter().filter(|earlier| earlier.0[0] == best[0]);
            let mut curve = Vec::from_iter(at_best_weight.filter_map(trial));
            curve.sort_by(|a, b| a.value.total_cmp(&b.value));
            Choice { value, criterion: "hiding readings", noise_sd: None, curve }
        });
        Ok(Chosen { weight, q, choice })
    }
}

/// Walks along the free axes while the score falls, by whole steps and then by half ones.
fn compass_search(
    is_free: [bool; 2],
    score: &mut dyn FnMut([f64; 2]) -> Result<f64>,
) -> Result<[f64; 2]> {
    let (mut best, mut least) = ([0.0; 2], score([0.0; 2])?);
    for stride in [1.0, 0.5] {
        let mut has_moved = true;
        while std::mem::take(&mut has_moved) {
            for (axis, step) in [(0, stride), (0, -stride), (1, stride), (1, -stride)] {
                let [low, high] = RANGES[axis];
                while is_free[axis] && (low..=high).contains(&(best[axis] + step)) {
                    let mut next = best;
                    next[axis] += step;
                    let next_score = score(next)?;
                    if next_score >= least * (1.0 - LEAST_GAIN) || next_score.is_nan() {
                        break;
                    }
                    (best, least, has_moved) = (next, next_score, true);
                }
            }
        }
    }
    Ok(best)
}

/// The sample, with some of its readings hidden.
struct Trials<'a, 'data> {
    series: &'a Series<'data>,
    times: Vec<usize>,
    /// The values that are left, and their weights.
    y: Vec<f64>,
    weights: Vec<f64>,
    mean_weight: f64,
    /// Each hidden cell, with its value and weight.
    hidden: Vec<(usize, [f64; 2])>,
}

impl<'a, 'data> Trials<'a, 'data> {
    fn new(series: &'a Series<'data>) -> Result<Self> {
        let (times, family) = (series.sample(SAMPLE)?, series.data.family);
        let mut all = series.read(&times)?;
        let is_hidden = hide(&all, series.nodes(), series.run.seed);
        let is_left = |cell: usize| if is_hidden[cell] { Reading::default() } else { all[cell] };
        let levels = series.levels_of(&Vec::from_iter((0..all.len()).map(is_left)))?;
        add_offsets(&mut all, &levels);
        let (mut y, mut weights, mut hidden) = (Vec::new(), Vec::new(), Vec::new());
        for (cell, reading) in all.iter().enumerate() {
            let [value, weight] = working(family, reading);
            hidden.extend((is_hidden[cell] && weight > 0.0).then_some((cell, [value, weight])));
            y.push(if is_hidden[cell] { f64::NAN } else { value });
            weights.push(weight);
        }
        if hidden.is_empty() {
            return Err(Error::invalid(
                "there are too few readings to hide any; give a time weight and a q",
            ));
        }
        let mean_weight = hidden.iter().map(|cell| cell.1[1]).sum::<f64>() / hidden.len() as f64;
        Ok(Self { series, times, y, weights, mean_weight, hidden })
    }

    /// The weighted mean of the squared errors of the hidden readings.
    fn error(&self, (weight, q): (f64, Option<f64>)) -> Result<f64> {
        let q = q.map(|q| per_cell(self.weights.iter().map(|cell_weight| q * cell_weight)));
        let graph = self.series.product(weight, &self.times)?;
        let run = self.series.helper(self.times.len(), TOLERANCE);
        let x = Smoothing::new(graph, q, &run)?.of(&self.y)?.values;
        let square =
            |&(cell, [value, weight]): &(usize, [f64; 2])| weight * (x[[cell, 0]] - value).powi(2);
        let squares = self.hidden.iter().map(square).filter(|square| !square.is_nan());
        Ok(squares.sum::<f64>() / self.hidden.len() as f64 / self.mean_weight)
    }
}

/// The cells to hide. Each node takes the gaps of another, all moved by the same time, so that an outage
/// of the whole network stays one.
fn hide(readings: &[Reading], nodes: usize, seed: u64) -> Vec<bool> {
    let (mut random, times) = (Random::stream(seed, u64::MAX - 4, 0), readings.len() / nodes);
    let is_known = |cell: usize| readings[cell].weight > 0.0;
    let wanted =
        (HIDDEN_SHARE * (0..readings.len()).filter(|&cell| is_known(cell)).count() as f64) as usize;
    let (mut is_hidden, mut count) = (vec![false; readings.len()], 0);
    let (mut takers, mut givers) = (Vec::from_iter(0..nodes), Vec::from_iter(0..nodes));
    for _ in 0..MOST_MOVES {
        let shift = times / 4 + random.below(times.div_ceil(2));
        random.shuffle(&mut takers);
        random.shuffle(&mut givers);
        let most = if count == 0 { 2 * wanted } else { wanted };
        for (&node, &giver) in takers.iter().zip(&givers) {
            for time in (0..times).take(if count < most { times } else { 0 }) {
                let cell = time * nodes + node;
                if is_known(cell) && !is_known((time + shift) % times * nodes + giver) {
                    count += usize::from(!std::mem::replace(&mut is_hidden[cell], true));
                }
            }
        }
    }
    if 10 * count <= wanted {
        for cell in (0..readings.len()).filter(|&cell| is_known(cell)) {
            is_hidden[cell] |= random.uniform() < HIDDEN_SHARE;
        }
    }
    is_hidden
}
