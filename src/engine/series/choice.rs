//! Chooses the time weight and q by hiding readings, and seeing how well they are filled.
//!
//! Hiding single cells would favour time too much, because real gaps are runs. So the series' own gaps are
//! moved to other nodes and times.

use std::mem::replace;

use super::cells::{Cells, Series, Smoothing, add_offsets, per_cell, usual_weight, working};
use crate::engine::model::readings::Reading;
use crate::engine::report::{Choice, Trial};
use crate::graph::random::Random;
use crate::kernel::parallel::tabulate;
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

impl Series<'_> {
    /// The times of a sample of this size: stretches that are spread evenly over the readings. It does not
    /// depend on the memory, so the job is refused unless it fits.
    fn sample_times(&self, size: [usize; 2]) -> Result<Vec<usize>> {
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

    /// A sample of this size, about levels that it alone gives.
    pub fn sample(&self, size: [usize; 2]) -> Result<Cells> {
        let times = self.sample_times(size)?;
        let mut readings = self.read(&times)?;
        let levels = self.levels_of(&readings)?;
        add_offsets(&mut readings, &levels);
        Ok(Cells { times, readings })
    }

    /// Chooses whichever of the time weight and q is free. Returns the choice of q, if there was one.
    pub fn choose(&mut self, is_free: [bool; 2]) -> Result<Option<Choice>> {
        if is_free == [false; 2] {
            return Ok(None);
        }
        let times = self.sample_times(SAMPLE)?;
        let mut readings = self.read(&times)?;
        let is_hidden = hide(&readings, self.nodes(), self.run.seed);
        let left = |cell: usize| if is_hidden[cell] { Reading::default() } else { readings[cell] };
        let levels = self.levels_of(&tabulate(readings.len(), left))?;
        add_offsets(&mut readings, &levels);
        let (mut y, weights): (Vec<_>, Vec<_>) =
            readings.into_iter().map(|reading| working(self.data.family, &reading).into()).unzip();
        let hidden = (0..y.len()).filter(|&cell| is_hidden[cell] && weights[cell] > 0.0);
        let hidden = Vec::from_iter(hidden.map(|cell| (cell, replace(&mut y[cell], f64::NAN))));
        if hidden.is_empty() {
            return Err(Error::invalid(
                "there are too few readings to hide any; give a time weight and a q",
            ));
        }

        let total_weight: f64 = hidden.iter().map(|&(cell, _)| weights[cell]).sum();
        let (degree, mean_weight) =
            (usual_weight(self.data.graph), total_weight / hidden.len() as f64);
        let parameters = |at: [f64; 2]| {
            let [for_weight, for_q] = at.map(|power| 4_f64.powf(power));
            let weight =
                if is_free[0] { to_three_digits(for_weight * degree) } else { self.weight };
            let q = to_three_digits(for_q * (degree + weight) / mean_weight);
            (weight, if is_free[1] { Some(q) } else { self.q })
        };
        // A score is the weighted mean of the squared errors of the hidden readings.
        let mut tried: Vec<([f64; 2], f64)> = Vec::new();
        let best = compass_search(is_free, &mut |at| {
            if let Some(known) = tried.iter().find(|earlier| earlier.0 == at) {
                return Ok(known.1);
            }
            let ((weight, q), run) = (parameters(at), self.helper(times.len(), TOLERANCE));
            let q = q.map(|q| per_cell(weights.iter().map(|cell_weight| q * cell_weight)));
            let x = Smoothing::new(self.product(weight, &times)?, q, &run)?.of(&y)?.values;
            let squares =
                hidden.iter().map(|&(cell, y)| weights[cell] * (x[[cell, 0]] - y).powi(2));
            let score = squares.filter(|square| !square.is_nan()).sum::<f64>() / total_weight;
            tried.push((at, score));
            Ok(score)
        })?;

        let trial = |(at, score)| Some(Trial { value: parameters(at).1?, score, trace: None });
        let at_best_weight = tried.into_iter().filter(|earlier| earlier.0[0] == best[0]);
        let mut curve = Vec::from_iter(at_best_weight.filter_map(trial));
        curve.sort_by(|a, b| a.value.total_cmp(&b.value));
        (self.weight, self.q) = parameters(best);
        let choice = |value| Choice { value, criterion: "hiding readings", noise_sd: None, curve };
        Ok(self.q.filter(|_| is_free[1]).map(choice))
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

/// The cells to hide. Each node takes the gaps of another, all moved by the same time, so that an outage
/// of the whole network stays one.
fn hide(readings: &[Reading], nodes: usize, seed: u64) -> Vec<bool> {
    let (mut random, times) = (Random::stream(seed, u64::MAX - 4, 0), readings.len() / nodes);
    let is_known = |cell: usize| readings[cell].weight > 0.0;
    let wanted =
        (HIDDEN_SHARE * (0..readings.len()).filter(|&cell| is_known(cell)).count() as f64) as usize;
    let (mut is_hidden, mut count) = (vec![false; readings.len()], 0);
    // The gaps of a place without a sensor would hide all that tells another's level.
    let has_readings = |&node: &usize| (0..times).any(|time| is_known(time * nodes + node));
    let mut takers = Vec::from_iter((0..nodes).filter(has_readings));
    let mut givers = takers.clone();
    for _ in 0..MOST_MOVES {
        let shift = times / 4 + random.below(times.div_ceil(2));
        random.shuffle(&mut takers);
        random.shuffle(&mut givers);
        let most = if count == 0 { 2 * wanted } else { wanted };
        for (&node, &giver) in takers.iter().zip(&givers) {
            for time in (0..times).take(if count < most { times } else { 0 }) {
                let cell = time * nodes + node;
                if is_known(cell) && !is_known((time + shift) % times * nodes + giver) {
                    count += usize::from(!replace(&mut is_hidden[cell], true));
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
