//! Chooses q from the signals. For a column with n values,
//!
//! - GCV = (‖y − x̂‖²/n) / (1 − tr K/n)², and
//! - SURE = (‖y − x̂‖² + 2σ² tr K)/n − σ².
//!
//! GCV needs no σ, but for very smooth signals it is known to smooth too little. Just then, the
//! noise stands alone at the top of the spectrum and can be measured. So GCV's choice is checked
//! by SURE with that σ, and replaced if it is clearly worse. GCV also takes sharp steps for noise, most of all
//! around hubs. So its choice must not take more from the signals than their noise can be.

mod fits;
mod sample;

use std::sync::Arc;

use ndarray::Array2;

use crate::engine::partial_sums::stored_choice;
use crate::engine::prepared::PreparedProblem;
use crate::engine::report::{Choice, Trial};
use crate::engine::run::Run;
use crate::engine::source::ColumnSource;
use crate::forest::OwnedQ;
use crate::graph::directed::require_symmetry;
use crate::kernel::Float;
use crate::solve::PreparedGraph;
use crate::terms::to_three_digits;
use crate::{Error, Result};
use fits::{Fit, mean};

pub use fits::{Fits, least_bytes};
pub use sample::{Rank, columns_for_choice, ranks};

/// The search starts at this multiple of the mean degree, where K is nearly the identity.
const FIRST_Q: f64 = 16.0;
/// The search divides q by this, until the score has risen twice.
const STRIDE: f64 = 4.0;
const MOST_STRIDES: i32 = 24;
const MOST_STRIDES_UP: i32 = 5;
/// GCV's choice stands unless its squared error looks this many times the least.
const CLEARLY_WORSE: f64 = 1.1;
/// A choice may take this many times as much from a column as its noise can be.
const MOST_TAKEN: f64 = 1.5;

/// Refuses a noise level whose square a float cannot hold.
pub fn check_noise_sd(deviation: f64) -> Result<()> {
    match (1e-150..=1e150).contains(&deviation) {
        true => Ok(()),
        false => Err(Error::invalid(
            "the standard deviation of the noise must be a positive, finite number",
        )),
    }
}

/// One q for all columns of `signals`.
pub fn choose_q<T: Float>(
    prepared: &Arc<PreparedGraph>,
    signals: &dyn ColumnSource<T>,
    noise_sd: Option<f64>,
    run: &Run,
) -> Result<Choice> {
    noise_sd.map(check_noise_sd).transpose()?;
    require_symmetry(prepared.graph(), "the choice of q", "give a q")?;
    let (graph, y) = (prepared.graph(), sample::take(prepared.graph(), signals)?);
    let columns = y.ncols();
    let mut search = Search { fits: Fits::new(prepared, run, y)?, tried: Vec::new() };
    if search.fits.is_empty() {
        return Err(Error::invalid("there are no edges or no values to choose q from; give a q"));
    }
    let choice = match noise_sd {
        Some(deviation) => search.least(Some(&vec![deviation; columns])),
        None => search.checked_gcv(),
    };
    let mut choice = choice.map_err(|error| match error {
        Error::EndlessSampling { cause } => {
            Error::invalid(format!("q cannot be chosen, because {cause}; give a q"))
        }
        other => other,
    })?;
    if let Some(stored_sums) = &run.extras.stored_sums {
        let mut first_column = Array2::default((graph.node_count(), 1));
        signals.read(0..1, first_column.view_mut())?;
        let begin = |q, stored_sums| {
            let mut run = run.helping(run.goal);
            run.extras.stored_sums = Some(stored_sums);
            let (q, workload) = (Some(OwnedQ::Uniform(q)), run.workload(1, 0));
            PreparedProblem::new(prepared.clone(), q, workload, None)
                .smooth(first_column.view(), &run)
                .map(drop)
        };
        let others = (-4 * MOST_STRIDES_UP..4 * MOST_STRIDES)
            .map(|quarters| search.q_at(f64::from(quarters) / 4.0));
        choice.value = stored_choice(stored_sums, choice.value, others, &begin);
    }
    Ok(choice)
}

struct Search<'a> {
    fits: Fits<'a>,
    tried: Vec<Fit>,
}

impl Search<'_> {
    /// The q after so many strides.
    fn q_at(&self, strides: f64) -> f64 {
        to_three_digits(FIRST_Q * self.fits.mean_degree / STRIDE.powf(strides))
    }

    fn checked_gcv(&mut self) -> Result<Choice> {
        let plain = self.least(None)?;
        let ceilings = self.fits.noise_ceilings();
        let chosen =
            self.tried.iter().filter(|fit| fit.q == plain.value).flat_map(|fit| &fit.columns);
        let taken = chosen.map(|&(column, misfit, ..)| (misfit / ceilings[column]).ln());
        if mean(taken.filter(|log| log.is_finite())) > MOST_TAKEN.ln() {
            return self.least(Some(&ceilings));
        }
        let Some(levels) = self.fits.noise_levels()? else { return Ok(plain) };
        let checked = self.least(Some(&levels))?;
        let score = |q: f64| {
            checked.curve.iter().find(|trial| trial.value == q).map_or(0.0, |trial| trial.score)
        };
        let is_worse = score(plain.value) > CLEARLY_WORSE * score(checked.value);
        Ok(if checked.value < plain.value && is_worse { checked } else { plain })
    }

    /// The q with the least SURE for these noise levels, or else with the least GCV.
    fn least(&mut self, levels: Option<&[f64]>) -> Result<Choice> {
        let (mut best, mut strides) = ((f64::INFINITY, 0.0), 0);
        while let Some(is_last) = self.visit(strides.into(), levels, &mut best)? {
            strides += 1;
            if is_last || f64::from(strides) > best.1 + 2.0 || strides == MOST_STRIDES {
                break;
            }
        }
        // A hub follows its neighbours even at the first q, so a known noise level may call for a larger one.
        let mut first = 0.0;
        while levels.is_some() && best.1 == first && first > -f64::from(MOST_STRIDES_UP) {
            first -= 1.0;
            self.visit(first, levels, &mut best)?;
        }
        for step in [0.5, 0.25] {
            for place in [best.1 - step, best.1 + step] {
                if (first..f64::from(strides - 1)).contains(&place) {
                    self.visit(place, levels, &mut best)?;
                }
            }
        }
        let mut curve =
            self.tried.iter().map(|fit| trial(fit, levels)).collect::<Result<Vec<_>>>()?;
        curve.sort_by(|a, b| a.value.total_cmp(&b.value));
        let least = curve.iter().rev().min_by(|a, b| a.score.total_cmp(&b.score));
        let value = least.expect("a q was tried").value;
        let criterion = if levels.is_some() { "sure" } else { "gcv" };
        Ok(Choice { value, criterion, noise_sd: levels.map(typical), curve })
    }

    /// Scores the q after so many strides, and keeps the `best` score with its strides. Returns whether that q is the
    /// last worth trying, or `None` if it is out of reach.
    fn visit(
        &mut self,
        strides: f64,
        levels: Option<&[f64]>,
        best: &mut (f64, f64),
    ) -> Result<Option<bool>> {
        let q = self.q_at(strides);
        if !self.tried.iter().any(|fit| fit.q == q) {
            match self.fits.at(q) {
                Err(Error::EndlessSampling { .. } | Error::ToleranceNotReached { .. })
                    if self.tried.len() > 1 =>
                {
                    return Ok(None);
                }
                fit => self.tried.push(fit?),
            }
        }
        let fit = self.tried.iter().find(|fit| fit.q == q).expect("it has been tried");
        let score = trial(fit, levels)?.score;
        *best = if score < best.0 { (score, strides) } else { *best };
        Ok(Some(fit.is_last))
    }
}

/// The geometric mean of the levels that are not zero.
fn typical(levels: &[f64]) -> f64 {
    let most = levels.iter().copied().fold(0.0, f64::max);
    most * mean(levels.iter().filter(|&&level| level > 0.0).map(|level| (level / most).ln())).exp()
}

/// Columns of any scale get an equal say, and a constant one gets none.
fn trial(fit: &Fit, levels: Option<&[f64]>) -> Result<Trial> {
    let columns = fit.columns.iter().copied();
    let score = match levels {
        Some(levels) => {
            let noisy = columns.clone().filter(|&(column, ..)| levels[column] > 0.0);
            let relative = noisy.map(|(column, misfit, trace, values)| {
                (misfit / levels[column]).powi(2) + 2.0 * trace / values - 1.0
            });
            mean(relative) * typical(levels).powi(2)
        }
        None => {
            let varying = columns.clone().filter(|&(_, misfit, ..)| misfit > 0.0);
            let root = |(_, misfit, trace, values): (usize, f64, f64, f64)| {
                misfit * values / (values - trace).max(1e-9)
            };
            mean(varying.map(|column| 2.0 * root(column).ln())).exp()
        }
    };
    if !score.is_finite() || (score == 0.0 && levels.is_none()) {
        return Err(Error::invalid(
            "the squares of these values do not fit a float; rescale the signals, or give a q",
        ));
    }
    Ok(Trial { value: fit.q, score, trace: Some(mean(columns.map(|(_, _, trace, _)| trace))) })
}
