//! The builder of a model.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use crate::engine::builders::{run_builders, time_builders};
use crate::engine::model::family::Family;
use crate::engine::model::readings::{Data, column_name, refusal};
use crate::engine::model::rules::{Part, Rules};
use crate::engine::options::{DEFAULT_TOLERANCE, Method, Options};
use crate::engine::run::{Goal, Run};
use crate::engine::series::cells::Timing;
use crate::engine::source::ColumnSource;
use crate::engine::system::check_rows;
use crate::forest::check_q;
use crate::graph::Graph;
use crate::graph::directed::require_symmetry;
use crate::task::smooth::choose_q::check_noise_sd;
use crate::{Error, Result};

const MOST_STEPS: usize = 500;

/// A model of readings on a graph. Each node has a *link*: its covariates times their coefficients, plus a
/// pattern that is smooth over the graph. Counts have an independent effect at each node too, as in the
/// model of Besag, York and Mollié.
///
/// By default the fit is averaged over q and the size of those effects. A NaN is a missing reading, and its node still gets
/// an estimate.
///
/// ```
/// use rsforest::{Family, Model, generate, ndarray::{Array2, array}};
///
/// let street = generate::grid(1, 6)?;
/// let cases = array![[2.0], [5.0], [f64::NAN], [30.0], [41.0], [38.0]];
/// let people = Array2::from_elem((6, 1), 1000.0);
/// let fit = Model::new(Family::Poisson).exposure(people).fit(&street, cases.view())?;
///
/// let [low, high] = fit.interval(0.95)?;
/// assert!(low[[2, 0]] < 0.012 && 0.012 < high[[2, 0]]);
/// assert!(fit.stderr[[2, 0]] > fit.stderr[[3, 0]]);
/// # Ok::<(), rsforest::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Model {
    pub(crate) family: Family,
    pub(crate) q: Option<f64>,
    pub(crate) noise_sd: Option<f64>,
    pub(crate) exposure: Option<Arc<Array2<f64>>>,
    pub(crate) trials: Option<Arc<Array2<f64>>>,
    pub(crate) weights: Option<Arc<Array2<f64>>>,
    pub(crate) covariates: Option<Arc<Array2<f64>>>,
    pub(crate) response_names: Vec<String>,
    pub(crate) covariate_names: Vec<String>,
    /// For each covariate that is an indicator, the level that it is compared with.
    pub(crate) references: Vec<Option<String>>,
    pub(crate) has_fractions: bool,
    pub(crate) timing: Option<Timing>,
    pub(crate) options: Options,
}

impl Model {
    /// A model without covariates, whose q is chosen.
    pub fn new(family: Family) -> Self {
        Self { family, ..Self::default() }
    }

    /// Fixes q for every response, and leaves out the own effects. A smaller q smooths more.
    pub fn q(self, q: f64) -> Self {
        Self { q: Some(q), ..self }
    }

    /// Fixes the standard deviation of the noise at a weight of 1, in the Gaussian and Huber families.
    pub fn noise_sd(self, deviation: f64) -> Self {
        Self { noise_sd: Some(deviation), ..self }
    }

    /// The exposures of Poisson counts, such as populations. Like the trials and the weights, they have
    /// one row for each node, and either one column or one for each response.
    pub fn exposure(self, exposure: Array2<f64>) -> Self {
        Self { exposure: Some(Arc::new(exposure)), ..self }
    }

    /// The trials behind binomial counts. Without them each count is 0 or 1.
    pub fn trials(self, trials: Array2<f64>) -> Self {
        Self { trials: Some(Arc::new(trials)), ..self }
    }

    /// The weights of the readings. A reading of weight 2 counts as two, and one of weight 0 is a gap.
    pub fn weights(self, weights: Array2<f64>) -> Self {
        Self { weights: Some(Arc::new(weights)), ..self }
    }

    /// The covariates, with one row for each node. They need no intercept. A node at which one is NaN is left
    /// out, and gets no estimate. For a series they may have a row for each node at each time in turn.
    pub fn covariates(self, covariates: Array2<f64>) -> Self {
        Self { covariates: Some(Arc::new(covariates)), ..self }
    }

    /// The names by which messages call the responses and the covariates.
    pub fn names(self, responses: Vec<String>, covariates: Vec<String>) -> Self {
        Self { response_names: responses, covariate_names: covariates, ..self }
    }

    /// Whether counts may be fractions, as apportioned ones are. Otherwise they are refused as rates or proportions.
    pub fn fractional(self, has_fractions: bool) -> Self {
        Self { has_fractions, ..self }
    }

    /// How far from its optimum a fit may stop, in standard errors. The default is 0.01.
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.options.tol = Some(tolerance);
        self
    }

    /// The most Newton steps for any response. One that needs more fails with [`Error::NotConverged`].
    pub fn max_iterations(mut self, iterations: usize) -> Self {
        self.options.max_iter = Some(iterations);
        self
    }

    /// Makes no factor even on a small graph, and takes the standard errors from this many forests.
    pub fn forests(mut self, forests: usize) -> Self {
        self.options.forests = Some(forests);
        self
    }

    /// The relative standard error of the variances, where they come from forests. The default is 0.03.
    pub fn diagonal_tolerance(mut self, tolerance: f64) -> Self {
        self.options.extras.diagonal_tol = Some(tolerance);
        self
    }

    /// The method of the solves. [`Method::Direct`] makes everything exact, whatever that takes, and any other
    /// leaves the standard errors to forests.
    pub fn method(mut self, method: Method) -> Self {
        self.options.method = method;
        self
    }

    time_builders!();
    run_builders!();

    /// The run of a fit. The tolerance and the iterations are Newton's, and any forests are those of the diagonal.
    pub(super) fn run_on(&self, graph: &Graph) -> Result<Run> {
        require_symmetry(graph, "a fit", "read the graph as undirected")?;
        self.options.extras.refuse_start("a fit")?;
        let mut options = Options { forests: None, ..self.options.clone() };
        options.extras.diagonal_forests = self.options.forests;
        let mut run = Run::new(&options, graph)?;
        (run.goal, run.max_iterations) = (Goal::Accuracy(None), None);
        Ok(run)
    }

    pub(super) fn rules(&self) -> Rules {
        Rules {
            family: self.family,
            q: self.q,
            noise_sd: self.noise_sd,
            tolerance: self.options.tol.unwrap_or(DEFAULT_TOLERANCE),
            most_steps: self.options.max_iter.unwrap_or(MOST_STEPS),
            seed: self.options.seed.unwrap_or(0),
            part: Part::Whole,
        }
    }

    /// The exposures or the trials, and the weights.
    pub(super) fn sizes_and_weights(&self) -> [Option<ArrayView2<'_, f64>>; 2] {
        let sizes = self.exposure.as_deref().or(self.trials.as_deref());
        [sizes.map(|sizes| sizes.view()), self.weights.as_ref().map(|weights| weights.view())]
    }

    /// How a message names a response.
    pub(super) fn response_name(&self, at: usize) -> String {
        if self.timing.is_some() {
            "the series".into()
        } else {
            column_name(&self.response_names, at)
        }
    }

    /// How a message names a covariate. An indicator comes with the level that it is compared with.
    pub(super) fn covariate_name(&self, covariate: usize) -> String {
        let name = column_name(&self.covariate_names, covariate).replacen("column", "covariate", 1);
        match self.references.get(covariate) {
            Some(Some(level)) => format!("{name} (against the level '{}')", level.escape_debug()),
            _ => name,
        }
    }

    /// The responses with what goes with them, once the options and the shapes have been checked.
    pub(super) fn data<'a>(
        &'a self,
        graph: &'a Graph,
        y: &'a dyn ColumnSource<f64>,
    ) -> Result<Data<'a>> {
        self.q.map(check_q).transpose().and(self.noise_sd.map(check_noise_sd).transpose())?;
        let (family, (rows, columns)) = (self.family, y.shape());
        check_rows("the matrix of responses", rows, graph)?;
        let refuse = |message: &str| Err(Error::invalid(message));
        if columns == 0 {
            return refuse("there is no response; give at least one column");
        } else if self.exposure.is_some() && (family.has_trials() || !family.is_of_counts()) {
            return refuse(
                "an exposure goes with the poisson family; choose that, or leave it out",
            );
        } else if self.trials.is_some() && !family.has_trials() {
            return refuse("trials go with the binomial family; choose that, or leave them out");
        } else if self.noise_sd.is_some() && family.is_of_counts() {
            return refuse("the noise of a count follows from its mean; leave the noise level out");
        }
        let matrices = [
            ("the exposure", &self.exposure),
            ("the matrix of trials", &self.trials),
            ("the matrix of weights", &self.weights),
        ];
        for (what, matrix) in matrices {
            let Some(matrix) = matrix else { continue };
            check_rows(what, matrix.nrows(), graph)?;
            if ![1, columns].contains(&matrix.ncols()) {
                return refuse(&format!(
                    "{what} has {} columns for {columns} responses; give one, or one for each",
                    matrix.ncols()
                ));
            }
        }
        if let Some(covariates) = &self.covariates {
            self.check_covariates(covariates.view(), graph, columns)?;
        }
        let [sizes, weights] = self.sizes_and_weights();
        let names = &self.response_names;
        Ok(Data { graph, family, y, sizes, weights, names, has_fractions: self.has_fractions })
    }

    fn check_covariates(&self, x: ArrayView2<'_, f64>, graph: &Graph, times: usize) -> Result<()> {
        if self.timing.is_none() || x.nrows() != graph.node_count() * times {
            check_rows("the matrix of covariates", x.nrows(), graph)?;
        }
        let Some(((node, covariate), value)) = x.indexed_iter().find(|entry| entry.1.abs() > 1e150)
        else {
            return Ok(());
        };
        let message = format!("the value is {value:e}; give a finite number, or leave it empty");
        Err(refusal(graph, node % graph.node_count(), self.covariate_name(covariate), message))
    }
}
