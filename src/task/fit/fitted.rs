//! The result of a fit, and the intervals and draws that follow from it.

use ndarray::{Array2, Array3, ArrayView2, s};

use super::model::Model;
use crate::engine::model::normal_quantile;
use crate::engine::model::posterior::{Estimates, Posterior};
use crate::engine::model::readings::value_at;
use crate::engine::model::vectors::{group_means, matrix_of};
use crate::engine::report::Report;
use crate::engine::run::Run;
use crate::kernel::MAX_WIDTH;
use crate::kernel::parallel::tabulate;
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
    /// One for each response, or `None` if it has no fit. A series that is fitted in windows has none.
    pub(super) posteriors: Vec<Option<Posterior>>,
    /// That of the levels of a series.
    pub(super) levels: Option<Posterior>,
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
        let both = tabulate(nodes * columns, |cell| {
            let (node, column) = (cell / columns, cell % columns);
            of(node, column, [self.link[[node, column]], self.stderr[[node, column]]])
        });
        [0, 1].map(|end| matrix_of([nodes, columns], |node, at| both[node * columns + at][end]))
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
        if self.posteriors.is_empty() {
            return Err(Error::invalid(
                "this series was fitted in windows, so it has no joint draws; fit a shorter stretch",
            ));
        }
        let model = self.model.clone().seed(seed);
        let any = self.posteriors.iter().flatten().next();
        let run = any.map(|posterior| model.run_on(posterior.arranged.graph())).transpose()?;
        for (response, posterior) in self.posteriors.iter().enumerate() {
            if let Some((posterior, run)) = posterior.as_ref().zip(run.as_ref()) {
                run.install(|| self.draw(response, posterior, draws, run, write))?;
            } else {
                let unknown = Array2::from_elem((self.link.nrows(), 1), f64::NAN);
                (0..draws).try_for_each(|draw| write(response, draw, unknown.view()))?;
            }
        }
        Ok(())
    }

    /// Makes the draws of one response.
    fn draw(
        &self,
        response: usize,
        posterior: &Posterior,
        count: usize,
        run: &Run,
        write: &mut SampleSink<'_>,
    ) -> Result<()> {
        let (arranged, memory) = (&posterior.arranged, run.ledger.left() / 4);
        let (nodes, cells) = (self.link.nrows(), arranged.graph().node_count());
        let draw = posterior.draws(self.first + response, count, memory, run);
        let draw_levels =
            self.levels.as_ref().map(|levels| levels.draws(1, count, memory / 2, run));
        let at_once = ((memory / (40 * cells as u64 + 1)) as usize).clamp(1, 4 * MAX_WIDTH);
        for draws in (0..count).step_by(at_once).map(|first| first..count.min(first + at_once)) {
            let mut distances = draw(draws.clone())?;
            if let Some((levels, draw)) = self.levels.as_ref().zip(draw_levels.as_ref()) {
                replace_means(posterior, &mut distances, levels, &draw(draws.clone())?);
            }
            run.monitor().columns(draws.end, count);
            for time in 0..cells / nodes {
                let links = matrix_of([nodes, draws.len()], |node, draw| {
                    let position = arranged.order.position_of(time * nodes + node);
                    self.link[[node, response + time]] + distances[[draw, position]]
                });
                write(response + time, draws.start, links.view())?;
            }
        }
        Ok(())
    }
}

/// In the draws `x` of a series' changes, puts the draws of each node's level in the place of its mean over time.
fn replace_means(changes: &Posterior, x: &mut Array2<f64>, levels: &Posterior, by: &Array2<f64>) {
    let graph = levels.arranged.graph();
    let node_of = |cell| changes.arranged.order.node_at(cell) % graph.node_count();
    let groups =
        tabulate(x.ncols(), |cell| levels.arranged.order.position_of(node_of(cell)) as u32);
    let weight = |cell: usize| changes.precision[cell] + graph.degree(groups[cell] as usize);
    for (mut x, levels) in x.rows_mut().into_iter().zip(by.rows()) {
        let means = group_means(&groups, |cell| [x[cell], weight(cell)]);
        for (x, &node) in x.iter_mut().zip(&groups) {
            *x += levels[node as usize] - means[node as usize];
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
