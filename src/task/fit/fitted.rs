//! The result of a fit, and the intervals and draws that follow from it.

use std::sync::Arc;

use ndarray::{Array2, Array3, ArrayView2, s};

use super::model::Model;
use crate::engine::assemble::{matrix, place_panel};
use crate::engine::model::normal_quantile;
use crate::engine::model::posterior::{Estimates, Posterior};
use crate::engine::model::readings::value_at;
use crate::engine::model::systems::Arranged;
use crate::engine::model::vectors::{group_means, matrix_of};
use crate::engine::report::Report;
use crate::engine::run::Run;
use crate::system::memory::require_room;
use crate::{Error, Result};

/// A fitted [`Model`]. Every matrix has one row for each node, and one column for each response or time.
/// A node gets NaN if its component has no reading, or if it lacks a covariate.
#[derive(Clone)]
#[non_exhaustive]
pub struct Fit {
    /// The estimated links. Those of Poisson counts are logarithms of rates, without the exposure.
    pub link: Array2<f64>,
    /// The standard error of each link.
    pub stderr: Array2<f64>,
    /// The q, the coefficients and the noise of each response. A series over time is one response.
    pub responses: Vec<Estimates>,
    /// What was done.
    pub report: Report,
    pub(crate) model: Model,
    /// The position of the first column among the model's.
    pub(super) first: usize,
    pub(super) draws: Option<Draws>,
}

/// What the draws need.
#[derive(Clone)]
pub(super) struct Draws {
    pub arranged: Arc<Arranged>,
    pub posteriors: Vec<Posterior>,
    /// The fit of a series' levels.
    pub levels: Option<(Arc<Arranged>, Posterior)>,
}

impl Draws {
    /// In some draws of a series, from the `first` on, puts a draw of each node's level in the place of its mean over time.
    fn add_levels(&self, first: usize, distances: &mut Array2<f64>, run: &Run) -> Result<()> {
        let Some((of_nodes, posterior)) = &self.levels else { return Ok(()) };
        let (graph, precision) = (of_nodes.graph(), &self.posteriors[0].precision);
        let of_cell = |cell| of_nodes.position_of(self.arranged.node_at(cell) % graph.node_count());
        let groups = Vec::from_iter((0..distances.ncols()).map(|cell| of_cell(cell) as u32));
        let (draws, quiet) = (first..first + distances.nrows(), run.clone().silent_if(true));
        posterior.draw(of_nodes, 1, draws, run.ledger.left() / 4, &quiet, &mut |from, levels| {
            for (levels, draw) in levels.rows().into_iter().zip(from - first..) {
                let mut x = distances.row_mut(draw);
                let means = group_means(&groups, |cell| {
                    [x[cell], precision[cell] + graph.degree(groups[cell] as usize)]
                });
                for (x, &node) in x.iter_mut().zip(&groups) {
                    *x += levels[node as usize] - means[node as usize];
                }
            }
            Ok(())
        })
    }
}

/// Takes a column, the first of some of its draws, and those draws with one row for each node.
pub type SampleSink<'a> = dyn FnMut(usize, usize, ArrayView2<'_, f64>) -> Result<()> + Send + 'a;

impl std::fmt::Debug for Fit {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Fit({:?} of shape {:?})", self.model.family, self.link.dim())
    }
}

impl Fit {
    /// The estimates on the scale of the readings: values, rates or probabilities.
    pub fn mean(&self) -> Array2<f64> {
        self.link.mapv(|link| self.model.family.mean(link))
    }

    /// The low and the high ends of an interval that holds each true mean with this chance, such as 0.95.
    pub fn interval(&self, level: f64) -> Result<[Array2<f64>; 2]> {
        let z = quantile(level)?;
        Ok(self.ends(&|_, _, [link, stderr]| {
            [-z, z].map(|side| self.model.family.mean(link + side * stderr))
        }))
    }

    /// The chance that each true mean exceeds a limit, such as a rate of 0.01.
    pub fn above(&self, limit: f64) -> Result<Array2<f64>> {
        if !limit.is_finite() {
            return Err(Error::invalid(format!("the limit is {limit}; give a finite number")));
        }
        let (mut chances, link) = (self.link.clone(), self.model.family.link(limit));
        chances.zip_mut_with(&self.stderr, |estimate, stderr| {
            *estimate = libm::erfc((link - *estimate) / stderr / std::f64::consts::SQRT_2) / 2.0;
        });
        Ok(chances)
    }

    /// The ends of an interval for a new reading at each node, on the scale of the mean. For counts that is
    /// the count over the node's exposure or trials, and it is NaN where those are unknown.
    pub fn predictive_interval(&self, level: f64) -> Result<[Array2<f64>; 2]> {
        let (z, family) = (quantile(level)?, self.model.family);
        let [sizes, weights] = self.model.sizes_and_weights();
        Ok(self.ends(&|node, column, [link, stderr]| {
            if family.is_of_counts() {
                let size = value_at(sizes, node, self.first + column);
                return family.count_interval([link, stderr], size, [level, z]);
            }
            let weight =
                Some(value_at(weights, node, self.first + column)).filter(|&weight| weight > 0.0);
            let noise = self.responses[column.min(self.responses.len() - 1)].noise_sd
                / weight.unwrap_or(1.0).sqrt();
            [-z, z].map(|side| link + side * stderr.hypot(noise))
        }))
    }

    /// Both ends of the interval that `of(node, column, [link, stderr])` gives.
    fn ends(&self, of: &(dyn Fn(usize, usize, [f64; 2]) -> [f64; 2] + Sync)) -> [Array2<f64>; 2] {
        let (nodes, columns) = self.link.dim();
        let both = matrix(nodes, 2 * columns, &|node, row: &mut [f64]| {
            for column in 0..columns {
                let estimate = [self.link[[node, column]], self.stderr[[node, column]]];
                [row[column], row[columns + column]] = of(node, column, estimate);
            }
        });
        [s![.., ..columns], s![.., columns..]]
            .map(|half| both.slice(half).as_standard_layout().into_owned())
    }

    /// So many draws of the links from their joint posterior, as nodes × columns × draws. They give, for
    /// one, an interval for the total of a region.
    ///
    /// ```
    /// use rsforest::{Family, Model, generate, ndarray::{Axis, array}};
    ///
    /// let y = array![[1.0], [1.4], [2.9], [3.3], [4.6]];
    /// let fit = Model::new(Family::Gaussian).q(1.0).fit(&generate::grid(1, 5)?, y.view())?;
    /// let spread = fit.sample(4000, 0)?.std_axis(Axis(2), 1.0);
    /// assert!((spread / &fit.stderr).iter().all(|ratio| (ratio - 1.0).abs() < 0.05));
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn sample(&self, draws: usize, seed: u64) -> Result<Array3<f64>> {
        let bytes = (8 * self.link.len() as u64).saturating_mul(draws as u64);
        require_room(self.model.options.host.memory, bytes, "holding these draws")?;
        let mut all = Array3::zeros((self.link.nrows(), self.link.ncols(), draws));
        self.stream_sample(draws, seed, &mut |column, first, some| {
            all.slice_mut(s![.., column, first..first + some.ncols()]).assign(&some);
            Ok(())
        })?;
        Ok(all)
    }

    /// Makes the draws of [`Fit::sample`], and hands them to `write` a few at a time.
    pub fn stream_sample(&self, draws: usize, seed: u64, write: &mut SampleSink<'_>) -> Result<()> {
        let Some(all @ Draws { arranged, posteriors, .. }) = &self.draws else {
            return Err(Error::invalid(
                "this series was fitted in windows, so it has no joint draws; fit a shorter stretch",
            ));
        };
        let run = self.model.clone().seed(seed).run_on(arranged.graph())?;
        let left = run.ledger.left() / 2;
        let (nodes, times) = (self.link.nrows(), self.link.ncols() / posteriors.len());
        run.install(|| {
            for (response, posterior) in posteriors.iter().enumerate() {
                if self.responses[response].failure.is_some() {
                    let unknown = Array2::from_elem((nodes, 1), f64::NAN);
                    (0..draws).try_for_each(|draw| write(response, draw, unknown.view()))?;
                    continue;
                }
                let mut take = |first: usize, mut distances: Array2<f64>| {
                    all.add_levels(first, &mut distances, &run)?;
                    (0..times).try_for_each(|time| {
                        let links = matrix_of([nodes, distances.nrows()], |node, draw| {
                            let position = arranged.position_of(time * nodes + node);
                            self.link[[node, response + time]] + distances[[draw, position]]
                        });
                        write(response + time, first, links.view())
                    })
                };
                posterior.draw(arranged, self.first + response, 0..draws, left, &run, &mut take)?;
            }
            Ok(())
        })
    }

    /// Adds a panel to a fit of so many columns.
    pub(super) fn place(whole: &mut Option<Self>, columns: usize, first: usize, mut panel: Self) {
        let parts = [&mut panel.link, &mut panel.stderr].map(std::mem::take);
        let whole = match whole {
            None => whole.insert(panel),
            Some(whole) if whole.model.timing.is_some() => {
                whole.responses[0].add_window(&panel.responses[0]);
                whole
            }
            Some(whole) => {
                whole.responses.append(&mut panel.responses);
                if let Some((all, mut more)) = whole.draws.as_mut().zip(panel.draws) {
                    all.posteriors.append(&mut more.posteriors);
                }
                whole
            }
        };
        for (matrix, part) in [&mut whole.link, &mut whole.stderr].into_iter().zip(parts) {
            let mut grown = (first > 0).then(|| std::mem::take(matrix));
            place_panel(&mut grown, columns, first, Some(part));
            *matrix = grown.unwrap_or_default();
        }
    }
}

fn quantile(level: f64) -> Result<f64> {
    match level > 0.0 && level < 1.0 {
        true => Ok(normal_quantile(level)),
        false => Err(Error::invalid(format!(
            "the level is {level:?}; it must lie between 0 and 1, such as 0.95"
        ))),
    }
}
