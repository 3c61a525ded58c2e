//! Models of counts and measurements, with covariates and intervals.
//!
//! [`model`] says what to fit. [`run`] takes the responses through the engine, [`series`] takes the windows of a series,
//! and [`fitted`] is the result.

mod covariates;
pub mod fitted;
pub mod model;
mod responses;
mod run;
mod series;
