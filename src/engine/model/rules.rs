//! What is asked of a fit, and how it can fall short.

use super::family::Family;
use crate::Error;

/// What the caller asks of a fit.
#[derive(Clone, Copy, Debug)]
pub struct Rules {
    pub family: Family,
    pub q: Option<f64>,
    pub noise_sd: Option<f64>,
    /// The distance from the optimum that may be left, in standard errors.
    pub tolerance: f64,
    pub most_steps: usize,
    pub seed: u64,
    pub part: Part,
}

/// The part of a model that a fit is for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part {
    Whole,
    /// The levels of a series. They have own effects in every family.
    Levels,
    /// The cells of a series on so many nodes, whose levels are in the offsets.
    Changes {
        nodes: usize,
    },
}

/// Why a response has no fit.
pub enum Failure {
    /// The response has too few readings for what is to be estimated.
    TooFewReadings,
    /// Every count is zero, or else every trial a success.
    Unbounded {
        is_zero: bool,
    },
    /// A covariate is a combination of the earlier ones in `on`. With none, it is constant on every component.
    Dependent {
        covariate: usize,
        on: Vec<usize>,
    },
    /// The links keep growing. The covariate that has moved most is named.
    RunsAway(Option<usize>),
    OutOfSteps,
    Solver(Error),
}

/// A part of the model that the data do not show.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "lowercase"))]
#[non_exhaustive]
pub enum Boundary {
    /// The data show no clear pattern over the graph, beyond the noise and the covariates.
    Flat,
    /// The data show no clear noise, so the fit follows nearly every reading.
    Unsmoothed,
}
